// The report: every public declaration without its comments, so that it changes only when the API does.

const withoutComments = (code) =>
  code.replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, "").replace(/\/\*\*[\s\S]*?\*\/ ?/g, "");

export function reportOf({ exported, supporting }) {
  const sections = [
    "// The public API of Steinflow. `npm run api` writes this file, and CI fails if it is out of date.",
    ...exported.map(({ name, entryPoint, code }) => `// ${entryPoint}: ${name}\n${withoutComments(code)}`),
    "// What the above refers to, without exporting it.",
    ...supporting.map(({ code }) => withoutComments(code)).sort(),
  ];
  return `${sections.join("\n\n")}\n`;
}
