"""A day's work in every area of Microsoft 365, and what became of each call.

It knows nothing of entraclaw. Every call names items that the sandbox starts with, so that none
depends on an earlier one having been allowed. The arguments are the user's ID and a draft's.
"""

import asyncio
import json
import sys
from dataclasses import dataclass, field
from typing import Any

from azure.identity import DefaultAzureCredential
from kiota_abstractions.api_error import APIError
from kiota_abstractions.base_request_configuration import RequestConfiguration
from msgraph import GraphServiceClient
from msgraph.generated.models.chat import Chat
from msgraph.generated.models.chat_message import ChatMessage
from msgraph.generated.models.entity import Entity
from msgraph.generated.models.event import Event
from msgraph.generated.models.message import Message
from msgraph_core.requests.batch_request_content import BatchRequestContent
from msgraph_core.requests.batch_request_item import BatchRequestItem

USER, DRAFT = sys.argv[1:]
BEN = "ben@contoso.onmicrosoft.com"
TO_BEN = [{"emailAddress": {"address": BEN}}]
SAID = {"contentType": "text", "content": "Here."}
WEEK = {"start_date_time": "2030-01-07T00:00:00Z", "end_date_time": "2030-01-14T00:00:00Z"}

credential = DefaultAzureCredential()
graph = GraphServiceClient(credential)
me = graph.me


@dataclass
class Call:
    """The SDK spells the URL, the query, the headers and the body."""

    builder: Any
    verb: str
    body: Any = None
    query: dict[str, Any] = field(default_factory=dict)

    def arguments(self) -> list[Any]:
        if self.query:
            name = f"{type(self.builder).__name__}GetQueryParameters"
            return [
                RequestConfiguration(query_parameters=getattr(self.builder, name)(**self.query))
            ]
        return [] if self.body is None else [self.body]

    async def run(self) -> Any:
        """The number of items on all the pages, the bytes as text, or else nothing."""
        reply = await getattr(self.builder, self.verb)(*self.arguments())
        if isinstance(reply, bytes):
            return reply.decode()
        if self.verb != "get" or not hasattr(reply, "odata_next_link"):
            return None
        count = len(reply.value)
        while reply.odata_next_link:
            reply = await self.builder.with_url(reply.odata_next_link).get()
            count += len(reply.value)
        if hasattr(reply, "odata_delta_link"):
            assert (await self.builder.with_url(reply.odata_delta_link).get()).value == []
        return count


class Batch:
    """Each call depends on the one before."""

    def __init__(self, *calls: Call) -> None:
        self.calls = calls

    async def run(self) -> None:
        content = BatchRequestContent()
        for number, call in enumerate(self.calls):
            request = getattr(call.builder, f"to_{call.verb}_request_information")(
                *call.arguments()
            )
            after = [str(number - 1)] if number else []
            content.add_request(None, BatchRequestItem(request, str(number), after))
        replies = (await graph.batch.post(content)).responses.values()
        assert [reply.status // 100 for reply in replies] == [2] * len(self.calls)


def get(builder: Any, **query: Any) -> Call:
    return Call(builder, "get", query=query)


def post(builder: Any, body: Any = None, **fields: Any) -> Call:
    """An action's parameters go by their JSON names, which saves importing a class for each."""
    return Call(builder, "post", Entity(additional_data=fields) if fields else body)


def patch(builder: Any, **fields: Any) -> Call:
    return Call(builder, "patch", Entity(additional_data=fields))


def delete(builder: Any) -> Call:
    return Call(builder, "delete")


def profile() -> dict[str, Call | Batch]:
    return {
        "who am I": get(me, select=["displayName"]),
        "who am I, by ID": get(graph.users.by_user_id(USER)),
        "my photo": get(me.photo.content),
        "profile batch": Batch(get(me), get(me.photo.content)),
        "my manager": get(me.manager),
        "people": get(me.people),
        "contacts": get(me.contacts),
        "contact folders": get(me.contact_folders),
        "people batch": Batch(get(me.people), get(me.contacts)),
    }


def mail() -> dict[str, Call | Batch]:
    inbox = me.mail_folders.by_mail_folder_id("inbox")
    lunch = me.messages.by_message_id("AAMk-lunch=")
    invoice = me.messages.by_message_id("AAMk-invoice=")
    draft = me.messages.by_message_id(DRAFT)
    letter = {"subject": "Figures", "body": SAID, "toRecipients": TO_BEN}
    file = {"@odata.type": "#microsoft.graph.fileAttachment", "name": "a", "contentBytes": "aGk="}
    large = {"attachmentType": "file", "name": "b", "size": 4_000_000}
    return {
        "folders": get(me.mail_folders),
        "folders' delta": get(me.mail_folders.delta),
        "subfolders": get(inbox.child_folders),
        "inbox": get(inbox.messages, select=["subject"], orderby=["receivedDateTime desc"]),
        "inbox's delta": get(inbox.messages.delta),
        "unread mail": get(graph.users.by_user_id(USER).messages, filter="isRead eq false"),
        "search mail": get(me.messages, search='"invoice"'),
        "a mail with attachments": get(invoice, expand=["attachments($select=name,size)"]),
        "a mail as MIME": get(lunch.content),
        "attachments": get(invoice.attachments),
        "an attachment": get(invoice.attachments.by_attachment_id("AAMk-invoice-text=")),
        "reading batch": Batch(get(lunch), get(inbox.messages, top=1, select=["id", "subject"])),
        "inbox rules": get(inbox.message_rules),
        "another's mail": get(graph.users.by_user_id(BEN).messages),
        "new draft": post(me.messages, Message(subject="Figures")),
        "draft a reply": post(lunch.create_reply, comment="Yes."),
        "draft a reply to all": post(lunch.create_reply_all, comment="Yes."),
        "draft a forward": post(lunch.create_forward, ToRecipients=TO_BEN),
        "attach": post(draft.attachments, **file),
        "attach in parts": post(draft.attachments.create_upload_session, AttachmentItem=large),
        "drafting batch": Batch(post(me.messages, **letter), post(lunch.create_reply, Entity())),
        "edit a mail": patch(draft, subject="New figures"),
        "send": post(me.send_mail, Message=letter, SaveToSentItems=True),
        "send a draft": post(draft.send),
        "reply": post(lunch.reply, Comment="Yes."),
        "reply to all": post(lunch.reply_all, Comment="Yes."),
        "forward": post(lunch.forward, ToRecipients=TO_BEN),
        "sending batch": Batch(
            post(me.send_mail, Message=letter), post(lunch.reply, Comment="No.")
        ),
        "new folder": post(me.mail_folders, displayName="Bills"),
        "new subfolder": post(inbox.child_folders, displayName="Bills"),
        "copy a mail": post(invoice.copy, DestinationId="archive"),
        "filing batch": Batch(patch(lunch, isRead=True), post(lunch.copy, DestinationId="archive")),
        "move a mail": post(invoice.move, DestinationId="archive"),
        "delete a mail": delete(lunch),
        "purge a mail": post(me.messages.by_message_id("AAMk-notes=").permanent_delete),
    }


def calendar() -> dict[str, Call | Batch]:
    meeting = me.events.by_event_id("AAMk-planning=")
    invitation = me.calendar.events.by_event_id("AAMk-design-review=")
    group = me.calendar_groups.by_calendar_group_id("AAMk-calendars=")
    named = group.calendars.by_calendar_id("AAMk-calendar=")
    return {
        "calendars": get(me.calendars),
        "events": get(named.events),
        "the week": get(me.calendar_view, **WEEK),
        "the week's delta": get(me.calendar_view.delta, **WEEK),
        "an event": get(meeting),
        "instances": get(meeting.instances, **WEEK),
        "an event's attachments": get(meeting.attachments),
        "who is free": post(me.calendar.get_schedule, Schedules=[BEN]),
        "calendar batch": Batch(get(meeting), get(me.calendar.calendar_view, **WEEK)),
        "share the calendar": post(me.calendar.calendar_permissions, **TO_BEN[0]),
        "invite": post(me.events, subject="Figures", attendees=TO_BEN),
        "rename an event": patch(meeting, subject="Plans"),
        "attach to an event": post(meeting.attachments, name="a", contentBytes="aGk="),
        "accept": post(invitation.accept, SendResponse=True),
        "accept tentatively": post(invitation.tentatively_accept, SendResponse=True),
        "decline": post(invitation.decline, Comment="Sorry."),
        "booking batch": Batch(
            post(named.events, Event(subject="Gym")), patch(meeting, subject="P")
        ),
        "cancel": post(meeting.cancel, Comment="Sorry."),
        "delete an event": delete(invitation),
    }


def files() -> dict[str, Call | Batch]:
    drive = graph.drives.by_drive_id("b!drive")
    item = drive.items.by_drive_item_id
    root, report = item("root"), item("01MAY")
    link = report.permissions.by_permission_id("u!may")
    invite = post(report.invite, recipients=[{"email": BEN}], roles=["read"])
    create_link = post(report.create_link, type="view", scope="organization")
    return {
        "my drive": get(me.drive),
        "its root": get(drive.root),
        "children": get(root.children),
        "a file by path": get(item("root:/Reports/may.txt:")),
        "download": get(report.content),
        "download by path": get(item("root:/Reports/may.txt:").content),
        "versions": get(report.versions),
        "the drive's delta": get(root.delta),
        "search files": get(root.search_with_q("may")),
        "files batch": Batch(get(report), get(item("root:/Reports:").children)),
        "a file's author": get(report.created_by_user),
        "upload": Call(item("root:/Reports/june.txt:").content, "put", b"Sales fell."),
        "upload in parts": post(item("root:/july.txt:").create_upload_session, Entity()),
        "make a folder": post(root.children, name="Old", folder={}),
        "copy a file": post(report.copy, name="copy.txt"),
        "rename a file": patch(report, name="May.txt"),
        "writing batch": Batch(post(root.children, name="New"), patch(report, name="5.txt")),
        "share": invite,
        "make a link": create_link,
        "sharing batch": Batch(invite, create_link),
        "change a link": patch(link, roles=["write"]),
        "end a link": delete(link),
        "delete a file": delete(report),
    }


def chats() -> dict[str, Call | Batch]:
    chat = graph.chats.by_chat_id("19:team@thread.v2")
    member = {"user@odata.bind": f"https://graph.microsoft.com/v1.0/users('{BEN}')"}
    quote = {"messageIds": ["1700000000001"], "replyMessage": {"body": SAID}}
    say = post(chat.messages, ChatMessage(additional_data={"body": SAID}))
    return {
        "chats": get(me.chats),
        "a chat": get(chat, expand=["members"]),
        "members": get(chat.members),
        "chat messages": get(me.chats.by_chat_id("19:team@thread.v2").messages),
        "a chat message": get(chat.messages.by_chat_message_id("1700000000001")),
        "chats batch": Batch(get(graph.chats), get(chat.messages)),
        "say": say,
        "quote": post(chat.messages.reply_with_quote, **quote),
        "new chat": post(graph.chats, Chat(additional_data={"members": [member]})),
        "saying batch": Batch(say, say),
        "add a member": post(chat.members, **member),
    }


def tasks() -> dict[str, Call | Batch]:
    todo = me.todo.lists.by_todo_task_list_id("AAMk-tasks=")
    task = todo.tasks.by_todo_task_id("AAMk-task-1=")
    return {
        "lists": get(me.todo.lists),
        "tasks": get(todo.tasks),
        "tasks' delta": get(todo.tasks.delta),
        "checklist": get(task.checklist_items),
        "tasks batch": Batch(get(todo), get(task)),
        "lists' delta": get(me.todo.lists.delta),
        "new list": post(me.todo.lists, displayName="Home"),
        "new task": post(todo.tasks, title="Call Ben"),
        "new step": post(task.checklist_items, displayName="Dial"),
        "finish a task": patch(task, status="completed"),
        "planning batch": Batch(post(todo.tasks, title="Rest"), patch(task, title="Book")),
        "delete a task": delete(task),
        "delete a list": delete(todo),
    }


async def main() -> None:
    done, refused = {}, {}
    for area in (profile, mail, calendar, files, chats, tasks):
        for name, call in area().items():
            try:
                done[name] = await call.run()
            except APIError as error:
                headers = error.response_headers or {}
                refused[name] = {"headers": dict(headers), "text": str(error)}
    print(json.dumps({"done": done, "refused": refused}))


asyncio.run(main())
