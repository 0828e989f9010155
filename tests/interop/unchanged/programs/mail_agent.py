"""The README's `agent.py`: reads, drafts, sends and oversteps. It knows nothing of entraclaw."""

import asyncio
import json

from azure.identity import DefaultAzureCredential
from kiota_abstractions.api_error import APIError
from msgraph import GraphServiceClient
from msgraph.generated.models.email_address import EmailAddress
from msgraph.generated.models.message import Message
from msgraph.generated.models.recipient import Recipient
from msgraph.generated.users.item.send_mail.send_mail_post_request_body import (
    SendMailPostRequestBody,
)


def mail(subject: str, address: str) -> Message:
    recipient = Recipient(email_address=EmailAddress(address=address))
    return Message(subject=subject, to_recipients=[recipient])


async def refusal(call) -> int:
    try:
        await call
    except APIError as error:
        return error.response_status_code
    return 0


async def main() -> None:
    me = GraphServiceClient(DefaultAzureCredential()).me
    inbox = (await me.messages.get()).value
    draft = await me.messages.post(mail("A draft", "ben@contoso.com"))
    await me.send_mail.post(SendMailPostRequestBody(message=mail("Lunch", "ben@contoso.com")))
    leak = SendMailPostRequestBody(message=mail("A leak", "kim@partner.example"))
    refusals = [
        await refusal(me.send_mail.post(leak)),
        await refusal(me.events.get()),
    ]
    print(json.dumps({"read": len(inbox), "draft": draft.subject, "refusals": refusals}))


asyncio.run(main())
