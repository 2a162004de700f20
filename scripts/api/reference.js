// The reference: a Markdown page for each folder of the source, and an index.

const NOTICE = "<!-- `npm run api` writes this page from the doc comments. -->";

/** `algorithms/kernels/radial.d.ts` is about kernels, and `core/tensor.d.ts` about core. */
function subjectOf({ path }) {
  const [top, folder, file] = path.split("/");
  if (top !== "algorithms") return top;
  return file ? folder : "core";
}

/** Keeps mathematics such as i < j and x* from being read as markup. */
const asProse = (comment) =>
  comment.replace(/`[^`]*`|\]\(|[<*|]/g, (match) => (match[0] === "`" ? match : match.replace(/.$/, "\\$&")));

const section = ({ name, comment, code }) =>
  [`### ${name}`, asProse(comment), `\`\`\`ts\n${code}\n\`\`\``].filter(Boolean).join("\n\n");

function pageOf(subject, { exported, supporting }) {
  const here = (entries) => entries.filter((entry) => subjectOf(entry) === subject);
  const groups = {
    "Functions and classes": here(exported).filter(({ isType }) => !isType),
    "Exported types": here(exported).filter(({ isType }) => isType),
    "Options and results": here(supporting),
  };
  const entryPoint = here(exported)[0]?.entryPoint ?? "steinflow";
  const parts = Object.entries(groups)
    .filter(([, entries]) => entries.length > 0)
    .flatMap(([title, entries]) => [`## ${title}`, ...entries.map(section)]);
  const lead = `Import from \`"${entryPoint}"\`. The [index](README.md) lists every name.`;
  return [NOTICE, `# API: ${subject}`, lead, ...parts];
}

function indexOf({ exported, namespaces, supporting }, subjects) {
  const link = (entry, label = entry.name) =>
    `[\`${label}\`](${subjectOf(entry)}.md#${entry.name.toLowerCase().replace(".", "")})`;
  const values = exported.filter(({ isType }) => !isType);
  const namespaceRows = namespaces.map(({ name, comment }) => {
    const members = values.filter((entry) => entry.name.startsWith(`${name}.`));
    const links = members.map((entry) => link(entry, entry.name.slice(name.length + 1)));
    return `| \`${name}\` | ${asProse(comment)} | ${links.join(", ")} |`;
  });
  const subjectRows = subjects.map((subject) => {
    const here = (entry) => subjectOf(entry) === subject && !entry.name.includes(".");
    const links = values.filter(here).map((entry) => link(entry));
    const types = [...exported.filter(({ isType }) => isType), ...supporting].filter(here);
    const names = new Set(types.map(({ name }) => name));
    return `| [${subject}](${subject}.md) | ${links.join(", ")} | ${[...names].join(", ")} |`;
  });
  return [
    NOTICE,
    "# API reference",
    'Everything is imported from `"steinflow"`, except the `io` page, which is `"steinflow/node"`. The types under\n' +
      '"Options and results" have no exported name; get one with `Parameters<typeof f>` or `ReturnType<typeof f>`.',
    "## Namespaces",
    ["| Namespace | Holds | Members |", "|---|---|---|", ...namespaceRows].join("\n"),
    "## Pages",
    ["| Page | Top-level names | Types |", "|---|---|---|", ...subjectRows].join("\n"),
  ];
}

/** The text of each page, by its file name. */
export function referenceOf(api) {
  const subjects = [...new Set([...api.exported, ...api.supporting].map(subjectOf))].sort();
  const pages = subjects.map((subject) => [`${subject}.md`, pageOf(subject, api)]);
  pages.push(["README.md", indexOf(api, subjects)]);
  return Object.fromEntries(pages.map(([file, parts]) => [file, `${parts.join("\n\n")}\n`]));
}
