// Calls to the service.

// Asks for the token when the service wants one, and keeps it until the tab is closed.
async function call(path, options = {}) {
  for (let question = "This service needs its token:"; ; question = "That token is wrong. The token:") {
    const token = recall("token", "sessionStorage");
    const headers = { "Content-Type": "application/json" };
    if (token) headers.Authorization = `Bearer ${token.replace(/[^ -~]/g, "?")}`;
    const response = await fetch(path, { ...options, headers }).catch((error) => {
      throw error.name === "AbortError" ? error : new Error("The service does not answer. Is it still running?");
    });
    if (response.ok) return response;
    const given = response.status === 401 && (await ask(question, "password"));
    if (!given) {
      const content = await response.json().catch(() => ({}));
      throw new Error(content.error ?? `The service answered with the status ${response.status}.`);
    }
    remember("token", given, "sessionStorage");
  }
}

async function* jsonLines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const lines = part.value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    for (const line of lines) yield JSON.parse(line);
  }
}

function encodedFile(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(";base64,")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Drop files, not a folder.`));
    reader.readAsDataURL(file);
  });
}
