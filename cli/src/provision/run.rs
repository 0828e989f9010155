//! Goes through a task's steps: to plan, to act, and to see that the tenant shows the result.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use entraclaw_common::errors::{Error, bad_request, unavailable};
use entraclaw_common::wire::process::RELOAD;
use serde_json::Value;

use super::admin::Admin;
use super::context::Context;
use super::graph::{Graph, Object};
use super::journal::Journal;
use super::operator::Progress;
use super::permissions::Access;
use super::retry::{Attempt, AttemptError, RESUME};
use crate::settings::config_file::ConfigFile;
use crate::terminal::failure::{Failure, Result, UNREACHABLE};

/// What a step has found.
pub(super) enum Found {
    Done(Value),
    /// The method, path and body that would do it.
    ToDo(&'static str, String, Value),
    /// config.toml names an object that the tenant does not show.
    Gone(Error),
}

/// The result of a task that was no dry run.
pub(crate) struct Applied<T> {
    pub(crate) value: T,
    pub(crate) changes: Vec<String>,
}

pub(super) struct Run<'a> {
    pub(crate) context: &'a Context,
    pub(crate) graph: Graph,
    acting: Cell<bool>,
    /// Those of the pass under way.
    changes: RefCell<Vec<String>>,
    made: RefCell<Vec<String>>,
    pub(super) journal: RefCell<Journal>,
    /// By step. One replica may lack what another has shown, so these are not looked for again.
    created: RefCell<HashMap<String, Value>>,
}

impl<'a> Run<'a> {
    pub(super) fn begin(context: &'a Context, required: &[Access]) -> Result<Self> {
        let journal = Journal::open()?.into();
        let admin = Admin::sign_in(context, required)?;
        let graph = Graph { admin, url: context.settings.graph_url.clone() };
        let (acting, changes, made, created) = Default::default();
        Ok(Self { context, graph, acting, changes, made, journal, created })
    }

    /// Plans, asks the operator, and acts. `None` after a dry run.
    pub(super) fn plan_and_apply<T>(&self, steps: impl Fn() -> Result<T>) -> Result<Option<T>> {
        let found = steps()?;
        let plan = self.changes.take();
        if !self.context.operator.approve(&plan, &self.graph.admin.username)? {
            return Ok(None);
        }
        if plan.is_empty() {
            return Ok(Some(found));
        }
        self.acting.set(true);
        let made = steps()?;
        self.acting.set(false);
        self.made.replace(self.changes.take());
        // Or the next command would plan from what the tenant was.
        self.context.retry(|| {
            steps().map_err(AttemptError::Fatal)?;
            self.changes.take().first().map_or(Ok(()), |change| Err(not_yet(change)))
        })?;
        Ok(Some(made))
    }

    /// Ends a task that has worked.
    pub(super) fn finish<T>(&self, value: T) -> Result<Applied<T>> {
        for step in self.created.borrow().keys() {
            self.journal.borrow_mut().clear(step)?;
        }
        Ok(Applied { value, changes: self.made.take() })
    }

    /// A step that Graph refuses to repeat, or that is harmless to repeat. While planning, what does
    /// not exist yet is null, and a step that comes `after` such a thing is not looked at.
    pub(super) fn ensure(
        &self,
        step: &str,
        access: Access,
        after: &[&Value],
        look: impl Fn() -> Attempt<Found>,
    ) -> Result<Value> {
        self.step(step, after, || match look()? {
            Found::Done(object) => Ok(object),
            Found::Gone(error) => Err(error.into()),
            Found::ToDo(..) if !self.announce(step) => Ok(Value::Null),
            Found::ToDo(method, path, body) => self.graph.send(access, method, &path, &body),
        })
    }

    /// A step that would make a duplicate if it were repeated. Its text must be the same in each run.
    pub(super) fn create(
        &self,
        step: &str,
        access: Access,
        after: &[&Value],
        look: impl Fn() -> Attempt<Found>,
    ) -> Result<Value> {
        if let Some(known) = self.created.borrow().get(step) {
            return Ok(known.clone());
        }
        let object = self.step(step, after, || match look()? {
            Found::Done(object) => Ok(object),
            _ if self.journal.borrow().is_recent(step) => Err(not_yet(step)),
            Found::Gone(error) => Err(error.into()),
            Found::ToDo(..) if !self.announce(step) => Ok(Value::Null),
            Found::ToDo(method, path, body) => {
                self.journal.borrow_mut().mark(step)?;
                let sent = self.graph.send(access, method, &path, &body);
                // The daemon may have gone away with the request on its way.
                let indeterminate = matches!(
                    sent,
                    Err(AttemptError::Indeterminate(_)
                        | AttemptError::Fatal(Failure { code: UNREACHABLE, .. }))
                );
                if sent.is_err() && !indeterminate {
                    self.journal.borrow_mut().clear(step)?;
                }
                sent
            }
        })?;
        if !object.is_null() {
            self.created.borrow_mut().insert(step.into(), object.clone());
        }
        Ok(object)
    }

    /// The app that an earlier, cut-off run of `step` made. Any other of that name is refused: anyone
    /// who may register apps could have made it, and would then hold what we grant.
    pub(super) fn own_app(
        &self,
        step: &str,
        named: Vec<Value>,
        hint: &str,
    ) -> Attempt<Option<Value>> {
        let app = only(named, hint)?;
        if let Some(app) = app.as_ref().filter(|_| !self.journal.borrow().has(step)) {
            let id = app.text("appId");
            let message = format!("an app of that name exists ({id}), and was not made from here");
            let hint = format!(
                "check its owners and credentials in the portal; then delete it, or {hint}"
            );
            return Err(bad_request(message, hint).into());
        }
        Ok(app)
    }

    fn step(
        &self,
        step: &str,
        after: &[&Value],
        attempt: impl Fn() -> Attempt<Value>,
    ) -> Result<Value> {
        if after.iter().any(|object| object.is_null()) {
            self.announce(step);
            return Ok(Value::Null);
        }
        self.context.retry(attempt).map_err(|mut failure| {
            if let Some(error) = &mut failure.error {
                error.message = format!("cannot {step}: {}", error.message);
            }
            failure
        })
    }

    /// Changes config.toml, if `change` makes a difference, and has the daemon read it.
    pub(super) fn edit(&self, step: &str, change: impl FnOnce(&mut ConfigFile)) -> Result {
        let mut config = ConfigFile::read()?;
        let before = config.text();
        change(&mut config);
        if config.text() != before && self.announce(step) {
            config.write()?;
            self.context.session.ask(RELOAD, &())?;
        }
        Ok(())
    }

    /// Notes a change, and returns whether to make it now.
    pub(super) fn announce(&self, step: &str) -> bool {
        let mut changes = self.changes.borrow_mut();
        if changes.last().is_none_or(|last| last != step) {
            changes.push(step.into());
            if self.acting.get() {
                let number = changes.len();
                self.context.operator.report(Progress::Step { number, change: step });
            }
        }
        self.acting.get()
    }
}

pub(super) fn not_yet(step: &str) -> AttemptError {
    AttemptError::NotReplicated(unavailable(
        format!("the tenant does not show the step \"{step}\" yet"),
        RESUME,
    ))
}

/// The one object with a display name, since a guess could hand permissions to a stranger's.
pub(super) fn only(mut named: Vec<Value>, hint: &str) -> Attempt<Option<Value>> {
    if named.len() < 2 {
        return Ok(named.pop());
    }
    let ids: Vec<_> =
        named.iter().filter_map(|one| one["appId"].as_str().or(one["id"].as_str())).collect();
    Err(bad_request(format!("several have that name: {}", ids.join(", ")), hint).into())
}
