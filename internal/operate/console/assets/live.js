// Keeps the overview current by fetching the part that changes, as the server renders it.
const live = document.getElementById("live");
const everyMillis = 2000;

async function refresh() {
  if (!document.hidden) {
    const response = await fetch("/console/live" + location.search, { signal: AbortSignal.timeout(5000) }).catch(() => null);
    if (response?.status === 401) return location.reload();
    const html = response?.ok && (await response.text().catch(() => null));
    // An old verdict must not pass for the present one.
    document.getElementById("offline").hidden = Boolean(html);
    live.classList.toggle("old", !html);
    if (html) live.innerHTML = html;
  }
  setTimeout(refresh, everyMillis);
}

if (live) setTimeout(refresh, everyMillis);
