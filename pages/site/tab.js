// Shows the state in this tab's address, and keeps a study's settings in its own storage, which goes when it closes.
const KEY = "dtr-explorer-settings";

export default function ({ data, setTriggerValue }) {
  const embedding = [...new URLSearchParams(location.search)].filter(([name]) => name.startsWith("embed"));
  const query = [data.link, new URLSearchParams(embedding).toString()].filter(Boolean).join("&");
  if (data.link !== undefined && query !== location.search.slice(1)) {
    history.replaceState(history.state, "", location.pathname + (query && `?${query}`) + location.hash);
  }
  try {
    if (data.settings) sessionStorage.setItem(KEY, data.settings);
    else if (data.settings === "") sessionStorage.removeItem(KEY);
    else if (data.restore && sessionStorage.getItem(KEY)) setTriggerValue("found", sessionStorage.getItem(KEY));
  } catch {
    // A browser may forbid storage, and then a reload starts afresh.
  }
}
