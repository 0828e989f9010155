// Makes the Agents SDK's calls that the argument lists, and prints what each gave.
import { SidecarAuthProvider } from "@microsoft/agents-hosting";

// With no URL, the SDK would try a well-known port.
if (!process.env.SIDECAR_URL?.startsWith("http://127.0.0.1:")) {
  throw new Error("SIDECAR_URL is not on loopback");
}
const scopes = ["api://tickets/.default"];
const auth = new SidecarAuthProvider({ scopes });
const calls = {
  health: () => auth.isHealthy(),
  app: (resource) => auth.getAccessToken(resource),
  blueprint: (...who) => auth.getAgenticApplicationToken(...who),
  instance: (...who) => auth.getAgenticInstanceToken(...who),
  user: (...who) => auth.getAgenticUserToken(...who, scopes),
};
const results = [];
for (const [name, ...rest] of JSON.parse(process.argv[2])) {
  results.push(await calls[name](...rest).catch((error) => ({ error: error.message })));
}
console.log(JSON.stringify(results));
