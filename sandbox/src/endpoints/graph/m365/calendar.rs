//! Changes to the calendar, and who hears of each.

use serde_json::{Value, json};

use super::body::each;
use super::route::Route;
use super::{Result, Visit, plain};
use crate::tenant::items::{Kind, addresses, merge, recipient};
use crate::wire::http::Reply;
use crate::wire::jwt::Claims;

pub(super) fn write(visit: &mut Visit, route: &Route) -> Result<Reply> {
    let body = visit.body.clone();
    match (route.kind, route.parts()) {
        (Kind::User, ("POST", _, "findmeetingtimes")) => {
            Ok(Reply::json(200, json!({"meetingTimeSuggestions": [{"confidence": 100.0}]})))
        }
        (Kind::Calendar, ("POST", _, "getschedule")) => {
            let free = |who| json!({"scheduleId": who, "availabilityView": "0"});
            let schedules = Value::from_iter(each(&body["schedules"]).iter().map(free));
            Ok(Reply::json(200, json!({"value": schedules})))
        }
        (Kind::Event, ("POST", None, "")) => {
            let kind = if body["recurrence"].is_null() { "singleInstance" } else { "seriesMaster" };
            let mut event = json!({"attendees": []});
            merge(&mut event, &body);
            let organizer = recipient(&visit.user.name);
            merge(&mut event, &json!({"organizer": organizer, "isOrganizer": true, "type": kind}));
            let id = plain::create(visit, route, event)?;
            announce(visit, "invitation", &id)?;
            visit.show(201, &id)
        }
        (Kind::Event, (_, Some(id), _)) => change(visit, route, id),
        (Kind::CalendarPermission, ("POST" | "PATCH", id, "")) => {
            let stored = id.map(|id| visit.item(id)).transpose()?;
            let to = addresses(stored.as_ref().map_or(&body, |permission| &permission.fields));
            visit.deliver("calendar share", to, "");
            plain::write(visit, route)
        }
        _ => plain::write(visit, route),
    }
}

fn change(visit: &mut Visit, route: &Route, id: &str) -> Result<Reply> {
    let event = visit.item(id)?.fields;
    let subject = event.text("subject");
    let organizer = visit.others(addresses(&event["organizer"]));
    match (route.method.as_str(), route.operation.as_str()) {
        ("PATCH", "") => {
            // Those whom the change drops hear of it too.
            announce(visit, "update", id)?;
            let reply = plain::write(visit, route)?;
            announce(visit, "update", id)?;
            return Ok(reply);
        }
        ("DELETE", "") | ("POST", "permanentdelete") => {
            announce(visit, "cancellation", id)?;
            return plain::write(visit, route);
        }
        ("POST", "cancel") => {
            announce(visit, "cancellation", id)?;
            visit.items.remove(id);
        }
        ("POST", "forward") => {
            visit.deliver("invitation", addresses(&visit.body["toRecipients"]), subject);
            visit.deliver("forward notice", organizer, subject);
        }
        ("POST", response @ ("accept" | "tentativelyaccept" | "decline")) => {
            if visit.body["sendResponse"] != false {
                visit.deliver("response", organizer, subject);
            }
            let response = match response {
                "accept" => "accepted",
                "decline" => "declined",
                _ => "tentativelyAccepted",
            };
            visit.items.update(id, &json!({"responseStatus": {"response": response}}));
        }
        _ => return plain::write(visit, route),
    }
    Ok(Reply::empty(202))
}

/// Tells an event's attendees, if the user organises it. An attendee changes only their own copy.
pub(super) fn announce(visit: &mut Visit, how: &str, id: &str) -> Result<()> {
    let event = visit.item(id)?.fields;
    if event["isOrganizer"] == true {
        let mut to = addresses(&event["attendees"]);
        for exception in visit.items.children(id, Kind::Event) {
            to.extend(addresses(&exception.fields["attendees"]));
        }
        visit.deliver(how, visit.others(to), event.text("subject"));
    }
    Ok(())
}
