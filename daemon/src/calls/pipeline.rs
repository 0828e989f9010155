//! The one way to an API. Every call takes the steps in [`steps`], however it came.

use std::sync::Arc;

use entraclaw_common::http;

use super::authorise::authorise;
use super::payload::Payload;
use super::record::Record;
use super::resolve::{Call, Resolved, resolve};
use super::watch::Watch;
use super::{ask, filter, judge, send};
use crate::state::{Answer, Context};

/// Carries out `call`, for as long as it stays allowed. Its record reaches the trail when that is
/// dropped, so also if this future is.
pub(crate) async fn run<'a>(
    context: &Context<'a>,
    call: Call<'_>,
    body: &mut Payload,
) -> (Answer, Record<'a>) {
    let mut record =
        Record::begin(context, call.method.as_str(), call.api, call.token.agent.as_deref());
    let answer = match resolve(context, call, &mut record).map(Arc::new) {
        Ok(call) => {
            let watch = Watch::begin(context, call.clone());
            // Boxed, or `run` would keep room for several copies while the call is open.
            let steps = Box::pin(steps(context, &call, body, &watch, &mut record));
            match watch.lease.run(steps).await {
                Ok(answer) => answer,
                Err(why) => return (Err(record.interrupt(why).into()), record),
            }
        }
        Err(refusal) => Err(refusal),
    };
    record.end(&answer);
    (answer, record)
}

async fn steps(
    context: &Context<'_>,
    call: &Resolved,
    body: &mut Payload,
    watch: &Watch,
    record: &mut Record<'_>,
) -> Answer {
    let config = &context.config;

    let verdict = judge::judge(config, call, body, record).await?;
    watch.judged(body, &verdict);
    ask::withdraw_cancelled(context, call, &verdict);

    // Before the person is asked, so that they see whose token it is, and are not asked in vain.
    let mut credential = authorise(context, call, watch, record).await?;
    if verdict.needs_approval {
        ask::wait(context, call, body, &verdict, record).await?;
        credential = authorise(context, call, watch, record).await?;
    }

    record.before_sending(call.agent(config)).await?;

    let filter = filter::Filter::new(context, call, &verdict);
    let headers = filter.request_headers();
    let may_repeat = !verdict.needs_approval;
    let mut outgoing =
        send::Outgoing { call, headers, body, watch, may_repeat, secrets: Default::default() };
    let mut reply = outgoing.send(context, credential, record).await?;
    record.answered(&reply);

    filter.apply(&mut reply, &outgoing.secrets).await?;
    Ok(reply.map(|body| http::streamed(watch.lease.body(body))))
}
