//! What a check of the set-up has found.

use entraclaw_proto::{Error, ErrorKind};
use serde::{Deserialize, Serialize};

/// A line of `doctor`, and of `entraclawd --check`. It holds no secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Check {
    pub check: String,
    /// The app, account or agent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    pub state: Grade,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<ErrorKind>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    Ok,
    Warning,
    Failed,
    Skipped,
}

impl Grade {
    pub fn label(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warn",
            Self::Failed => "FAIL",
            Self::Skipped => "skip",
        }
    }
}

impl Check {
    pub fn ok(check: &str, message: impl Into<String>) -> Self {
        let check = check.into();
        let message = message.into();
        Self { check, subject: None, state: Grade::Ok, message, hint: None, kind: None }
    }

    pub fn skipped(check: &str, why: impl Into<String>) -> Self {
        Self { state: Grade::Skipped, ..Self::ok(check, why) }
    }

    pub fn warning(check: &str, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { state: Grade::Warning, hint: Some(hint.into()), ..Self::ok(check, message) }
    }

    pub fn failed(check: &str, error: Error) -> Self {
        let found = Self::warning(check, error.message, error.hint);
        Self { state: Grade::Failed, kind: Some(error.kind), ..found }
    }

    pub fn about(self, subject: &str) -> Self {
        Self { subject: Some(subject.into()), ..self }
    }

    pub fn has_failed(&self) -> bool {
        self.state == Grade::Failed
    }

    pub fn title(&self) -> String {
        self.subject.iter().fold(self.check.clone(), |check, name| format!("{check} {name}"))
    }
}
