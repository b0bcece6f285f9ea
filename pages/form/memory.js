// Keeps a study's settings in this tab's own storage, which no other tab reads and which goes when the tab closes.
const KEY = "dtr-explorer-settings";

export default function ({ data, setTriggerValue }) {
  try {
    if (data.settings) sessionStorage.setItem(KEY, data.settings);
    else if (data.settings === "") sessionStorage.removeItem(KEY);
    else if (sessionStorage.getItem(KEY)) setTriggerValue("found", sessionStorage.getItem(KEY));
  } catch {
    // A browser may forbid storage, and then a reload starts afresh.
  }
}
