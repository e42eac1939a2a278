// Points each flight's command at the folder that this page is in now. `data.folder` is where it was written.
const path = decodeURIComponent(location.pathname);
const here = path.slice(0, path.lastIndexOf("/"));
// A browser on Windows sees the same folder under a name that the shell of safe-ogd does not know.
const isLocal = location.protocol === "file:" && !location.host && !/^\/[a-z]:/i.test(path);
if (isLocal && here !== data.folder) {
  const quoted = (word) => `'${word.replaceAll("'", `'"'"'`)}'`;
  const command = /^safe-ogd fly .*(\/repeat\/[^/']+\.toml)'? (--sim \w+)$/gm;
  for (const element of document.querySelectorAll("code, pre")) {
    element.textContent = element.textContent.replace(
      command,
      (_, file, sim) => `safe-ogd fly ${quoted(here + file)} ${sim}`,
    );
  }
}
