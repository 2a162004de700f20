// Reads the manual's Markdown: its pages, their code, their links and their headings.
import { filesUnder, read } from "../../scripts/project.js";

const FENCED = /^( *)```(\w*)\n([\s\S]*?)^\1```$/gm;

const textOf = (page) => read(page).replaceAll("\r\n", "\n");
const proseOf = (page) => textOf(page).replace(FENCED, "");

export const pages = ["README.md", "docs"].flatMap(filesUnder).filter((path) => path.endsWith(".md"));

/** A page's blocks in one language as one module, each on the lines that it has in the page, so that a stack trace points there. */
export function programOf(page, wanted) {
  const text = textOf(page);
  const lines = [];
  for (const { 2: language, 3: code, index } of text.matchAll(FENCED)) {
    if (language !== wanted) continue;
    lines.length = text.slice(0, index).split("\n").length;
    lines.push(...code.split("\n"));
  }
  return lines.join("\n");
}

/** The targets of a page's links and pictures, other than those with a scheme such as https. */
export function linksOf(page) {
  const prose = proseOf(page).replace(/`[^`\n]*`/g, "");
  const targets = [...prose.matchAll(/\]\(([^)\s]+)\)|\b(?:src|href)="([^"]+)"/g)].map(([, a, b]) => a ?? b);
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}

/** The anchors that GitHub gives to a page's headings. */
export function anchorsOf(page) {
  const anchors = new Set();
  for (const [, heading] of proseOf(page).matchAll(/^#+ (.*)$/gm)) {
    const slug = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{Nd} _-]/gu, "")
      .replaceAll(" ", "-");
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}
