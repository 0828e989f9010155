// An OpenID provider at an Entra-shaped address, where Ana approves every sign-in.
// Usage: node provider.mjs CERTIFICATE.pem. Prints its origin. GET /grants lists token requests.
import { X509Certificate, generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import Provider, { interactionPolicy } from "oidc-provider";

const MOUNT = "/provider.example/v2.0";

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const origin = `http://127.0.0.1:${server.address().port}`;

const certificate = new X509Certificate(readFileSync(process.argv[2]));
const signingKey = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
const native = { application_type: "native", redirect_uris: ["http://localhost"] };
const userGrants = ["authorization_code", "refresh_token"];

const policy = interactionPolicy.base();
policy.add(new interactionPolicy.Prompt({ name: "select_account", requestable: true }), 0);

const provider = new Provider(origin + MOUNT, {
  clients: [
    {
      ...native,
      client_id: "11111111-1111-4111-8111-111111111111",
      token_endpoint_auth_method: "none",
      grant_types: [...userGrants, "urn:ietf:params:oauth:grant-type:device_code"],
    },
    {
      ...native,
      client_id: "22222222-2222-4222-8222-222222222222",
      token_endpoint_auth_method: "private_key_jwt",
      token_endpoint_auth_signing_alg: "PS256",
      jwks: { keys: [certificate.publicKey.export({ format: "jwk" })] },
      grant_types: [...userGrants, "client_credentials"],
    },
  ],
  scopes: ["openid", "offline_access", "api://tickets/Tickets.Read", "api://tickets/.default"],
  claims: { openid: ["sub"], profile: ["preferred_username"] },
  // Entra puts the name in the ID token.
  conformIdTokenClaims: false,
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, preferred_username: `${sub}@provider.example` }),
  }),
  features: {
    clientCredentials: { enabled: true },
    deviceFlow: { enabled: true },
    devInteractions: { enabled: false },
  },
  interactions: { policy, url: () => "/interaction" },
  pkce: { required: () => true },
  // A refresh token works once, and a second use ends the whole sign-in.
  rotateRefreshToken: true,
  cookies: { keys: [randomUUID()] },
  jwks: { keys: [signingKey.export({ format: "jwk" })] },
});

const grants = [];
const note = (ctx, error) =>
  grants.push({ ...ctx.oidc.body, error: error?.error ?? null, reply: error ? null : ctx.body });
provider.on("grant.success", note).on("grant.error", note);
provider.on("server_error", (_, error) => console.error(error));

async function approve(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "ana", clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  await provider.interactionFinished(request, response, {
    select_account: {},
    login: { accountId: "ana" },
    consent: { grantId: await grant.save() },
  });
}

const answer = provider.callback();
server.on("request", (request, response) => {
  const url = new URL(request.url, origin);
  if (url.pathname === "/grants") return response.end(JSON.stringify(grants));
  if (url.pathname === "/interaction") return approve(request, response);
  if (url.pathname === `${MOUNT}/auth`) {
    // OpenID Connect ignores offline_access without this prompt. Entra does not.
    url.searchParams.set("prompt", `consent ${url.searchParams.get("prompt") ?? ""}`.trim());
  }
  request.originalUrl = url.pathname + url.search;
  request.url = request.originalUrl.slice(MOUNT.length);
  return answer(request, response);
});
console.log(origin);
