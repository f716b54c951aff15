// Words on the page: elements, numbers, and the glossary's terms.
// Users' text reaches the page only as text nodes, or escaped for Plotly.
"use strict";

const byId = (id) => document.getElementById(id);
const GLOSSARY = JSON.parse(byId("glossary").textContent);
// Longer terms come first, so that "true size" is not taken for "size".
const TERMS = new RegExp(
  `(?<![\\p{L}_.-])(${
    Object.keys(GLOSSARY)
      .sort((a, b) => b.length - a.length)
      .map((term) => term.replaceAll(".", "\\.").replaceAll(" ", "\\s"))
      .join("|")
  })s?(?![\\p{L}_-])`,
  "giu",
);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function escaped(text) {
  return String(text).replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);
}

// The text of an axis's value.
function valueText(value) {
  return Number.isInteger(value) ? value.toLocaleString("en-US") : String(value);
}

function levelName(level) {
  return level < 1e-3 ? level.toExponential() : String(level);
}

// A text as nodes, in which each term shows its meaning. Those that were `seen` are left plain.
function withTerms(text, seen) {
  const nodes = [];
  let done = 0;
  for (const match of text.matchAll(TERMS)) {
    const meaning = GLOSSARY[match[1].toLowerCase().replace(/\s/g, " ")];
    const isSmallLetter = /^\p{Ll}$/u.test(match[1]);  // λ is not Λ
    if (!meaning || isSmallLetter || seen.has(meaning)) continue;
    seen.add(meaning);
    const term = element("dfn", { tabIndex: 0 }, match[0]);
    term.dataset.meaning = meaning;
    term.setAttribute("aria-description", meaning);
    nodes.push(text.slice(done, match.index), term);
    done = match.index + match[0].length;
  }
  return [...nodes, text.slice(done)];
}

// Explain the first use of each term in the elements of the class "words" within `root`.
function explainTerms(root) {
  const seen = new Set();
  for (const words of root.querySelectorAll(".words")) {
    words.replaceChildren(...withTerms(words.textContent, seen));
  }
}

// Show the meaning of the term that the mouse or the keyboard has reached, or else hide it.
function showMeaning({ target }) {
  const tip = byId("meaning");
  tip.hidden = !target.dataset?.meaning;
  if (tip.hidden) return;
  tip.textContent = target.dataset.meaning;
  const box = target.getBoundingClientRect();
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  tip.style.left = `${Math.max(Math.min(box.left, room), 0) + scrollX}px`;
  tip.style.top = `${box.bottom + 4 + scrollY}px`;
}

document.addEventListener("mouseover", showMeaning);
document.addEventListener("focusin", showMeaning);
document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape") byId("meaning").hidden = true;
});
