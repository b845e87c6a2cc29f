// A real OpenID Connect provider on loopback, whose sign-in page is a list of accounts.
// Arguments: the issuer, the console's address and, for https, a certificate and its key.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import Provider from "oidc-provider";

const [issuer, consoleUrl, certificate, key] = process.argv.slice(2);
const GROUPS = { auditor: ["audit"], analyst: ["analysts"], visitor: [] };
const claims = (id) => ({ email: `${id}@shop.example`, email_verified: true, groups: GROUPS[id] });
const signingKey = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });

const provider = new Provider(issuer, {
  clients: [
    { client_id: "console", client_secret: "the console's secret: 100%", redirect_uris: [consoleUrl] },
    { client_id: "terminal", token_endpoint_auth_method: "none", redirect_uris: [`${issuer}/done`] },
  ],
  jwks: { keys: [signingKey] },
  cookies: { keys: [randomUUID()] },
  pkce: { required: () => true },
  claims: { openid: ["sub"], email: ["email", "email_verified"], groups: ["groups"] },
  conformIdTokenClaims: false,
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id, ...claims(id) }) }),
  extraTokenClaims: (_, token) => claims(token.accountId),
  features: {
    devInteractions: { enabled: false },
    resourceIndicators: {
      useGrantedResource: () => true,
      // As in urn:database:60, a resource names the token's audience and its lifetime in seconds.
      getResourceServerInfo(_, resource) {
        const [, audience, seconds] = resource.split(":");
        return { scope: "read", audience, accessTokenTTL: Number(seconds), accessTokenFormat: "jwt" };
      },
    },
  },
});

async function interact(request, response) {
  const accountId = new URL(request.url, issuer).searchParams.get("account");
  if (!accountId) {
    const links = [...Object.keys(GROUPS), "nobody"].map((id) => `<a href="?account=${id}">${id}</a>`);
    return response.writeHead(200, { "Content-Type": "text/html" }).end(links.join(" "));
  }
  if (!(accountId in GROUPS)) return provider.interactionFinished(request, response, { error: "access_denied" });
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  if (params.resource) grant.addResourceScope(params.resource, "read");
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const usual = provider.callback();
function answer(request, response) {
  if (request.url.startsWith("/done")) return response.end();
  return request.url.startsWith("/interaction/") ? interact(request, response) : usual(request, response);
}

const server = certificate
  ? https.createServer({ cert: readFileSync(certificate), key: readFileSync(key) }, answer)
  : http.createServer(answer);
server.listen(Number(new URL(issuer).port), "127.0.0.1", () => console.log("listening"));
