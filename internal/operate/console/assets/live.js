// Keeps the overview current by fetching the part that changes, as the server renders it.
const live = document.getElementById("live");

async function refresh() {
  if (!document.hidden) {
    const response = await fetch("/console/live").catch(() => null);
    if (response?.status === 401) return location.reload();
    document.getElementById("offline").hidden = Boolean(response?.ok);
    if (response?.ok) live.innerHTML = await response.text();
  }
  setTimeout(refresh, 1000);
}

if (live) setTimeout(refresh, 1000);
