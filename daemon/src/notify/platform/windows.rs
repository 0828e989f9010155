//! Notifications as toasts, through Windows PowerShell. Each call blocks.

use entraclaw_common::errors::Result;
use entraclaw_common::jwt::to_base64;

use super::{DESKTOP_HINT, run};
use crate::subprocess::{self, Command};

/// The words come on stdin, as base64, so that no code page changes them and none is read as script.
/// A toast needs the ID of an installed app, so it goes under PowerShell's own.
const SCRIPT: &str = "$ErrorActionPreference = 'Stop'; \
    $manager = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime]; \
    $toast = $manager::GetTemplateContent([Windows.UI.Notifications.ToastTemplateType]::ToastText02); \
    foreach ($line in 0, 1) { $toast.GetElementsByTagName('text').Item($line).InnerText = \
    [Text.Encoding]::UTF8.GetString([Convert]::FromBase64String([Console]::In.ReadLine())) }; \
    $app = '{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\\WindowsPowerShell\\v1.0\\powershell.exe'; \
    $manager::CreateToastNotifier($app).Show([Windows.UI.Notifications.ToastNotification]::new($toast))";

fn command() -> Command {
    Command {
        setting: "notify",
        program: "powershell".into(),
        arguments: ["-NoProfile", "-NonInteractive", "-Command", SCRIPT].map(From::from).into(),
        folder: std::env::temp_dir(),
    }
}

pub(super) fn show(title: &str, text: &str) -> Result<()> {
    let words = format!("{}\n{}\n", to_base64(title), to_base64(text));
    run(&command(), words.as_bytes(), DESKTOP_HINT)
}

pub(super) fn server() -> Result<Option<String>> {
    Ok(subprocess::find(&command()).ok().map(|_| "PowerShell".into()))
}
