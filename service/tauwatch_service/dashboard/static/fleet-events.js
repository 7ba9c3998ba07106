// The fleet's recent events, each a link to its place on its clock's plots.

import { link } from "./address.js";
import { badge, h, keyedList } from "./dom.js";
import { utc, withoutClock, words } from "./format.js";

export function eventList() {
  const list = h("ol", { class: "fleet-events" });
  const none = h("p", { class: "note" }, "Nothing has happened yet.");
  const showItems = keyedList(list, item);
  function show(events) {
    none.hidden = events.length > 0;
    showItems(events);
  }
  return { element: h("div", {}, none, list), show };
}

function item({ id, clock, kind, severity, message, time, ended }) {
  return h(
    "li",
    {},
    badge(severity, severity),
    h("a", { href: link({ clock, event: id }) }, h("strong", {}, clock), ` ${words(kind)}`),
    h("div", {}, withoutClock({ clock, message })),
    h("div", { class: "note" }, utc(time), ended === null && h("strong", {}, " · still open")),
  );
}
