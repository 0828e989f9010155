//! `list_events` and `create_event`.

use entraclaw_common::errors::Result;
use serde_json::{Value, json};

use super::arguments::Arguments;
use super::client::Graph;
use super::listing::Listing;
use super::mail;
use super::text::{self, line};

const LIMIT: usize = 50;
const FIELDS: &str = "id,subject,start,end,isAllDay,isCancelled,location,organizer,attendees";

pub(super) async fn list(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let [start, end] = arguments.period()?;
    let path = format!(
        "/v1.0/me/calendarView?startDateTime={start}&endDateTime={end}\
         &$orderby=start/dateTime&$select={FIELDS}&$top={LIMIT}"
    );
    let events = Listing::fetch(graph, path, LIMIT, summary).await?;
    let mut result = format!(
        "Times that end in Z are in UTC.\n{}",
        events.show(&format!("No events were found from {start} to {end}."))
    );
    if let Some(last) = &events.cut_after {
        let from = Some(time(&last["start"])).filter(|from| from.ends_with('Z') && *from > start);
        result += &match from {
            Some(from) => {
                format!("\nFor more, call list_events with the same end and start={from}.")
            }
            None => "\nFor more, call list_events with a shorter period.".into(),
        };
    }
    Ok(result)
}

fn summary(event: &Value) -> String {
    let yes = |flag: &str| if event[flag] == true { "yes".into() } else { String::new() };
    text::fields(&[
        ("id", text::id(event)),
        ("subject", line(&event["subject"], 150)),
        ("start", time(&event["start"])),
        ("end", time(&event["end"])),
        ("all day", yes("isAllDay")),
        ("cancelled", yes("isCancelled")),
        ("location", line(&event["location"]["displayName"], 100)),
        ("organizer", text::person(&event["organizer"])),
        ("attendees", text::people(&event["attendees"])),
    ])
}

/// Graph gives UTC unless it is asked for another zone.
fn time(time: &Value) -> String {
    let written = line(&time["dateTime"], 40);
    let clock = written.split(['.', 'Z']).next().unwrap_or_default();
    match line(&time["timeZone"], 60).as_str() {
        _ if clock.is_empty() => String::new(),
        "" | "UTC" => format!("{clock}Z"),
        zone => format!("{clock} ({zone})"),
    }
}

pub(super) async fn create(graph: &Graph<'_>, arguments: &Arguments) -> Result<String> {
    let [start, end] = arguments.period()?;
    let in_utc = |time: &str| json!({ "dateTime": time.trim_end_matches('Z'), "timeZone": "UTC" });
    let mut attendees = mail::recipients(arguments, "attendees")?;
    for attendee in &mut attendees {
        attendee["type"] = "required".into();
    }
    let mut event = json!({
        "subject": arguments.text("subject")?,
        "start": in_utc(&start),
        "end": in_utc(&end),
        "attendees": attendees,
    });
    if arguments.has("body") {
        event["body"] = mail::body(arguments)?;
    }
    let created = graph.post("/v1.0/me/events", Some(&event)).await?;
    let invited = if attendees.is_empty() { "" } else { ", and its attendees are invited" };
    let fields = text::fields(&[("id", text::id(&created)), ("start", start), ("end", end)]);
    Ok(format!("The event is in the calendar{invited}. Times are in UTC.\n{}", fields.trim_end()))
}
