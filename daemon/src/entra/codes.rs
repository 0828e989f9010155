//! Entra's AADSTS numbers, and who must do what about each.
//!
//! Microsoft may change the numbers, so they give advice and decide nothing, except for the few
//! that arrive under an `error` that would mislead, or that end a sign-in.

use entraclaw_proto::ErrorKind::{self, *};

/// About the refresh token itself, whatever it was sent for: expired, idle for too long, revoked,
/// or its user deleted.
pub(crate) const DEAD_REFRESH_TOKEN: [u32; 4] = [70008, 700082, 50173, 500341];
pub(crate) const ADMIN_CONSENT: [u32; 3] = [90094, 90095, 900941];
pub(super) const DEVICE_POLICY: [u32; 4] = [50097, 53000, 53001, 530003];
pub(super) const DEVICE_CODE_BLOCKED: [u32; 2] = [530035, 530036];
pub(super) const DEVICE_CODE_EXPIRED: [u32; 2] = [70019, 70020];
/// A tenant that bars device code says so on its page alone, and lets the code run out.
pub(crate) const CODE_EXPIRED: &str = "if the page refused the sign-in, the tenant may not allow device code, and the person must use a browser";

/// The numbers, the kind where it overrides `error`, and the advice.
type Row = (&'static [u32], Option<ErrorKind>, &'static str);

#[rustfmt::skip]
const TABLE: &[Row] = &[
    // The person can mend these by signing in.
    (&[50076], None, "the person must sign in with multi-factor authentication"),
    (&[50079], None, "the person must enrol in multi-factor authentication as they sign in"),
    (&[50058], None, "the person must sign in: Entra has no session for them"),
    (&[70008, 700082], None, "the person must sign in again: the last sign-in went unused for too long"),
    (&[50173], None, "the person must sign in again: the last sign-in was revoked"),
    (&[70043], Some(LoginRequired), "the person must sign in again for this resource, which wants a recent sign-in"),
    (&[50133], None, "the person must sign in again, with their new password"),
    (&[50055], None, "the person must change their expired password as they sign in"),
    (&[50126], None, "the person must check their user name and password"),
    (&[65001], Some(ConsentRequired), "the person, or an admin, must consent to these scopes"),
    (&[65004], Some(ConsentRequired), "the person must accept the consent that they declined"),
    (&ADMIN_CONSENT, Some(ConsentRequired), "an admin must consent to these scopes first"),
    (&[70016], None, "the person must enter the code in a browser"),
    (&DEVICE_CODE_EXPIRED, None, CODE_EXPIRED),
    (&[500341], None, "the person must sign in with the account that they have now"),
    (&DEVICE_POLICY, Some(InteractionRequired),
        "device code cannot meet a device policy, so the person must sign in with a browser on a managed device"),

    // Blocks, which Entra files as if signing in again would help.
    (&[50057], Some(Blocked), "an admin must enable the user's account"),
    (&[50020, 50034], Some(Blocked),
        "check `tenant`, and sign in again if the user was made anew; for a guest, an admin of that tenant must invite the user"),
    (&[50105], Some(Blocked), "an admin must assign the user to the app, under Enterprise applications"),
    (&[53003], Some(Blocked), "an admin must find the Conditional Access policy in the sign-in log, by the correlation ID"),
    (&[530084], Some(Blocked),
        "token protection needs the system's own broker, which entraclaw does not use, so an admin must exempt this sign-in from that policy"),
    (&DEVICE_CODE_BLOCKED, Some(Blocked), "this tenant blocks device code, so the person must sign in with a browser"),
    (&[7000112], Some(Blocked), "an admin must enable the app or agent identity, under Enterprise applications"),

    // The app's registration, or our config.
    (&[50011, 500113], Some(Misconfigured),
        "the app's owner must add the redirect URI http://localhost under Authentication, or you must set `redirect_uri` to one that it has"),
    (&[9002327], Some(Misconfigured), "you must sign in again, to an app that is not a single-page application"),
    (&[700016, 700038], None, "you must correct `client_id` or `tenant` in config.toml; a new app can take two minutes to appear"),
    (&[7000229], None, "an admin must create the app's service principal in this tenant"),
    (&[90002], Some(Misconfigured), "you must correct `tenant` or `cloud` in config.toml"),
    (&[50194], Some(Misconfigured), "you must set `tenant` to the app's own tenant, since the app serves no other"),
    (&[650057], None, "the app's owner must add a permission for this resource, under API permissions, or you must name its scopes in place of .default"),
    (&[7000215], None, "the app's owner must supply the secret's Value, not its ID, or make a new secret"),
    (&[7000222], None, "the app's owner must make a new secret, since this one has expired"),
    (&[7000218], None, "the app's owner must turn on \"Allow public client flows\", under Authentication"),
    (&[700025], None, "you must name this app as `client_id`, not under [apps]: it is a public client"),
    (&[700027], None, "the app's owner must upload this certificate, under Certificates & secrets"),
    (&[700024], None, "you must correct this machine's clock, or have the `assertion_file` renewed"),
    (&[70021, 700211, 700212, 700213], Some(Misconfigured),
        "the app's owner must add a federated credential with this issuer, subject and audience; for an agent, check that `identity` belongs to `app`"),
    (&[82001, 82002], None, "you must give the agent an `identity`: a blueprint cannot get this token itself"),
    (&[82008], None, "you must give the agent an `identity`: a blueprint's exchange has to name one"),

    // The request.
    (&[50013], None, "the caller must send a new assertion: a user's access token for this app"),
    (&[500131], None, "the caller must send an assertion whose audience is this app; for the signed-in person, check `user_scope`"),
    (&[500133], None, "the caller must send an assertion that has not expired"),
    (&[70011], None, "the caller must ask for scopes that the resource has"),
    (&[1002012], None, "the caller must ask for <resource>/.default, as every app-only request does"),
    (&[90009], None, "the caller must name the app by its client ID"),
    (&[28000], None, "the caller must ask for one resource at a time"),
    (&[500011], None, "the caller must check the resource's name; its owner may have to set the Application ID URI"),
    (&[70003], None, "you should report this as a bug in entraclaw: Entra does not know the grant"),

    // No one's fault, though Entra may file them under `invalid_grant`.
    (&[50196], Some(Throttled), "the caller must wait: Entra saw too many like requests; the sign-in is kept"),
    (&[50033, 50087, 70012, 90006, 90012, 90024, 90033, 90055, 90090], Some(Unavailable),
        "the caller must try again shortly: the fault is Entra's, and the sign-in is kept"),
];

pub(crate) fn look_up(code: u32) -> Option<(Option<ErrorKind>, &'static str)> {
    TABLE.iter().find(|(codes, ..)| codes.contains(&code)).map(|(_, kind, advice)| (*kind, *advice))
}
