"""Reads the inbox page by page and tries to delete a message. It knows nothing of entraclaw."""

import asyncio
import json

from azure.identity import DefaultAzureCredential
from kiota_abstractions.api_error import APIError
from kiota_abstractions.base_request_configuration import RequestConfiguration
from msgraph import GraphServiceClient


async def main() -> None:
    credential = DefaultAzureCredential()
    messages = GraphServiceClient(credential).me.messages
    one_by_one = messages.MessagesRequestBuilderGetQueryParameters(top=1)
    page = await messages.get(RequestConfiguration(query_parameters=one_by_one))
    inbox = page.value
    while page.odata_next_link:
        page = await messages.with_url(page.odata_next_link).get()
        inbox += page.value
    try:
        await messages.by_message_id(inbox[0].id).delete()
        refusal = None
    except APIError as error:
        refusal = {"status": error.response_status_code, "text": str(error)}
    token = credential.get_token("https://graph.microsoft.com/.default").token
    subjects = [message.subject for message in inbox]
    print(json.dumps({"subjects": subjects, "refusal": refusal, "token": token}))


asyncio.run(main())
