//! The one way to an API. Every call takes the steps in [`steps`], however it came.

use super::payload::Payload;
use super::record::Record;
use super::resolve::{Call, resolve};
use super::{ask, filter, send};
use crate::state::{Answer, Context};

/// Carries out `call`. Its record reaches the trail when it is dropped, so also if this future is.
pub(crate) async fn run<'a>(
    context: &Context<'a>,
    call: Call<'_>,
    body: &mut Payload,
) -> (Answer, Record<'a>) {
    let mut record =
        Record::begin(context, call.method.as_str(), call.api, call.token.agent.as_deref());
    let answer = steps(context, call, body, &mut record).await;
    record.end(&answer);
    (answer, record)
}

async fn steps(
    context: &Context<'_>,
    call: Call<'_>,
    body: &mut Payload,
    record: &mut Record<'_>,
) -> Answer {
    let mut call = resolve(context, call)?;

    let judge = call.judge(context)?;
    body.read(judge.as_ref().is_some_and(|judge| judge.needs_body(&call.outline()))).await?;
    let verdict = call.verdict(context, body, record)?;
    let tools = judge.and_then(|judge| judge.tools()).filter(|_| verdict.lists_tools);
    filter::prepare(&mut call, tools);

    ask::withdraw_cancelled(context, &call, &verdict, record);
    if verdict.needs_approval {
        ask::wait(context, &call, body, verdict, record).await?;
    }

    let token = send::authorise(context, &call.token, record).await?;
    let reply = send::send(context, &call, body, token, record).await?;
    record.status = Some(reply.status());

    Ok(filter::apply(reply, &call, tools).await?)
}
