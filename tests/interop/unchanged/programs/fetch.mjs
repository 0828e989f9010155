// Prints what became of each "METHOD URL" among its arguments.
const outcomes = [];
for (const request of process.argv.slice(2)) {
  const [method, url] = request.split(" ");
  try {
    const reply = await fetch(url, { method });
    outcomes.push({ status: reply.status, body: await reply.text() });
  } catch (error) {
    outcomes.push({ error: error.cause.code });
  }
}
console.log(JSON.stringify(outcomes));
