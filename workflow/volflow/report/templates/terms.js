"use strict";

// Text reaches the page as text nodes alone, so nothing in a name is ever read as markup.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// One box, which explains a term or reads out a chart.
const tip = document.body.appendChild(element("div", "tip"));
tip.setAttribute("role", "tooltip");
const hideTip = () => { tip.hidden = true; };
hideTip();
addEventListener("scroll", hideTip, true);

function showTip(x, y, ...children) {
  tip.replaceChildren(...children);
  tip.hidden = false;
  tip.style.left = 0;
  const { clientWidth, clientHeight } = document.documentElement;
  const left = x + 14 + tip.offsetWidth > clientWidth ? x - 14 - tip.offsetWidth : x + 14;
  tip.style.left = `${Math.max(4, left)}px`;
  tip.style.top = `${Math.max(4, Math.min(y + 8, clientHeight - tip.offsetHeight - 4))}px`;
}

// Underline each term once in a paragraph or heading of a column.
{
  const [pattern, meanings, inFull] = JSON.parse(document.getElementById("terms").textContent);
  const terms = new RegExp(pattern);

  const explained = term => {
    const mark = element("span", "term", term), name = inFull[term] ?? term;
    mark.tabIndex = 0;
    mark.onmouseenter = mark.onfocus = () => {
      const { left, bottom } = mark.getBoundingClientRect();
      showTip(left - 14, bottom, element("b", "", `${name}: `), meanings[name]);
    };
    mark.onmouseleave = mark.onblur = hideTip;
    return mark;
  };

  for (const holder of document.querySelectorAll("main :is(p, th, th div, .facts dt, .facts dd)")) {
    const seen = new Set();
    for (const node of [...holder.childNodes].filter(node => node.nodeType === Node.TEXT_NODE)) {
      const parts = node.data.split(terms);
      const fresh = (part, at) => at % 2 && !seen.has(part) && seen.add(part);
      if (parts.length > 1) node.replaceWith(...parts.map((p, at) => (fresh(p, at) ? explained(p) : p)));
    }
  }
}
