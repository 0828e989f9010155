// Prints the token that DefaultAzureCredential gets: `default-credential.mjs SCOPE`.
import { DefaultAzureCredential } from "@azure/identity";

// With no endpoint, the SDK would ask the machine's metadata service.
const { IDENTITY_ENDPOINT, IDENTITY_HEADER } = process.env;
if (!IDENTITY_ENDPOINT?.startsWith("http://127.0.0.1:") || !IDENTITY_HEADER) {
  throw new Error("IDENTITY_ENDPOINT is not on loopback, or IDENTITY_HEADER is not set");
}
console.log((await new DefaultAzureCredential().getToken(process.argv[2])).token);
