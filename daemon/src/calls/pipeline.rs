//! The one way to an API. Every call takes the steps in [`steps`], however it came.

use std::sync::Arc;

use entraclaw_common::http;

use super::authorise::{authorise, identify};
use super::payload::Payload;
use super::record::Record;
use super::resolve::{Call, Resolved, resolve};
use super::watch::Watch;
use super::{ask, content, count, filter, judge, send, stored};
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
    let mut answer = match resolve(context, call, &mut record).map(Arc::new) {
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
    record.end(&mut answer);
    (answer, record)
}

async fn steps(
    context: &Context<'_>,
    call: &Arc<Resolved>,
    body: &mut Payload,
    watch: &Watch,
    record: &mut Record<'_>,
) -> Answer {
    let Context { daemon, config, .. } = context;

    identify(context, call, watch, record).await;
    let mut verdict = judge::judge(context, call, body, record).await?;
    watch.judged(body, &verdict);
    ask::withdraw_cancelled(context, call, &verdict);

    // These come before the person is asked, so that they are not asked in vain.
    count::check(daemon, call, &verdict).await?;
    let mut credential = authorise(context, call, watch, record).await?;
    let mut stored = stored::Check::new(context, call, body, watch, &verdict);
    let mut hold = stored.judge(&mut verdict, record).await?;

    if verdict.needs_approval && !ask::is_approved(context, call, &verdict, record) {
        drop(hold);
        Box::pin(ask::wait(context, call, body, stored.item(), &verdict, record)).await?;
        credential = authorise(context, call, watch, record).await?;
        hold = stored.confirm(record).await?;
    }

    let taken = count::take(daemon, call, &verdict, record)?;
    record.before_sending(call.agent(config)).await?;
    taken.keep();

    let filter = filter::Filter::new(context, call, &verdict, &credential);
    let mut outgoing = send::Outgoing::new(call, filter.request_headers(), body, watch);
    outgoing.may_repeat = !verdict.needs_approval;
    outgoing.hold = hold;
    let mut reply = outgoing.send(context, credential, record).await?;
    outgoing.hold = None;
    record.answered(&reply, &outgoing.secrets);
    if content::is_redirected(&verdict, &reply) {
        reply = Box::pin(content::follow(&daemon.net, call, reply)).await?;
        record.call.status = Some(reply.status().as_u16());
    }

    Box::pin(filter.apply(&mut reply, &outgoing.secrets)).await?;
    Ok(reply.map(|body| http::streamed(watch.lease.body(body))))
}
