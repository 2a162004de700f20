import test from "ava";
import fc from "fast-check";
import { SteinflowError } from "steinflow";
import { readTable } from "steinflow/node";
import { scratch } from "./scratch.js";

const clean = "name,größe,y\nAnna,1.5,-2\nBob,2.25,1e3\nCleo,1234.5,0\n";
const utf16 = (text) => Buffer.from(text, "utf16le");
const european = "name;größe;y\nAnna;1,5;-2\nBob;2,25;1e3\nCleo;1.234,5;0\n";
const saved = {
  clean,
  "a byte-order mark": `\uFEFF${clean}`,
  "UTF-16": utf16(`\uFEFF${clean.replaceAll(",", "\t")}`),
  "big-endian UTF-16": utf16(`\uFEFF${clean}`).swap16(),
  "UTF-16 without a mark": utf16(clean),
  "Windows-1252": Buffer.from(clean, "latin1"),
  "decomposed accents": clean.normalize("NFD"),
  "semicolons and decimal commas": european,
  "Excel's sep line": `sep=;\n${european}`,
  CRLF: clean.replaceAll("\n", "\r\n"),
  CR: clean.replaceAll("\n", "\r"),
  "no last line end": clean.trim(),
  "quotes everywhere": clean.replace(/[^,\n]+/g, '"$&"'),
  "grouped thousands": clean.replace("1234.5", '"1,234.5"'),
  "a typographic minus": clean.replace("-2", "\u22122"),
  "spaces after commas": clean.replaceAll(",", ", "),
  "blank rows": `\n${clean.replaceAll("\n", "\n\n")},,\n`,
  "a title": `Survey of 2024\n\n${clean}`,
  "a title padded by a spreadsheet": `Survey of 2024,,\n,,\n${clean}`,
  "another case and spaces in the header": clean.replace("größe,y", " Größe , Y"),
  "a trailing delimiter": clean.replaceAll("\n", ",\n"),
  "R's row names": '"","größe","y"\n"1",1.5,-2\n"2",2.25,1000\n"3",1234.5,0\n',
  "commas, quotes and line ends in unused text": clean.replace("Anna", '"An,""n""\na"'),
};

for (const [how, content] of Object.entries(saved)) {
  test(`a table with ${how} gives the same numbers`, async (t) => {
    const table = await readTable(scratch(t).file("t.csv", content));
    t.deepEqual([...table.numbers("größe")], [1.5, 2.25, 1234.5]);
    t.deepEqual([...table.numbers("y")], [-2, 1000, 0]);
  });
}

const refused = [
  ["x,y\n1,2\n\n,4\n", /t\.csv, row 4, column "x": the value is missing/],
  ["x,y\n1,2\nNA,4\n", /row 3, column "x": the value is missing \("NA"\)/],
  ['x\n1\n""\n3\n', /row 3, column "x": the value is missing/],
  ["x,y\n1,2\n12 kg,4\n5,6\n", /row 3, column "x": "12 kg" is not a number/],
  ["x,y\n1,2\n0x10,4\n5,6\n", /"0x10" is not a number/],
  ["x,y\n1,2\n1e999,4\n", /row 3.* is not finite/],
  ["x;y\n1.234;2\n2.345;4\n", /row 2, column "x": "1.234" could be 1.234 or 1234/],
  ['x,y\n"1,234",2\n5,4\n', /"1,234" could be 1234 or 1.234/],
  ["x;y\n1,5;2\n2.5;4\n", /row 3.* does not fit the decimal mark/],
  ["a,b\n1,2\n", /no column "x". The columns are "a", "b"/],
  ["x,x\n1,2\n", /could mean column 1 .* or column 2/],
  ["x,y\n1,2\n3,4\n5", /row 4: expected 2 values, but found 1. The file may be cut short/],
  ["x,y\n1,2\n3,4,5\n6,7\n", /row 3: expected 2 values, but found 3/],
  ['x,y\n1,2\n3,"4\n', /row 3: a quoted value is not closed/],
  ["1,2\n3,4\n", /row 1: expected column names/],
  ["n,x\na,1\nb,2\nTotal,3\n", /row 4: "Total" looks like a row of totals/],
  ["x,y\n", /no rows of data/],
  ["", /the file is empty/],
  ["PK\x03\x04", /Excel workbook/],
];

test("what cannot be read is refused with its file, row and column", async (t) => {
  const { file } = scratch(t);
  for (const [content, message] of refused) {
    const read = async () => (await readTable(file("t.csv", content))).numbers("x");
    await t.throwsAsync(read, { instanceOf: SteinflowError, code: "file", message }, content);
  }
});

test("options settle what the file leaves open", async (t) => {
  const { file } = scratch(t);
  const x = async (content, options, name = "x") => [
    ...(await readTable(file("t.csv", content), options)).numbers(name),
  ];
  t.deepEqual(await x("x;y\n1.234;2\n", { decimal: "," }), [1234]);
  t.deepEqual(await x("x;y\n1.234;2\n", { decimal: "." }), [1.234]);
  t.deepEqual(await x("1,2\n3,4\n", { headerRow: 0 }, "V2"), [2, 4]);
  t.deepEqual(await x("n,x\n,kg\na,1\nTotal,1\n", { firstRow: 3, lastRow: 3 }), [1]);
  t.deepEqual(await x(Buffer.from([0xe2, 0xe5, 0xf1, 10, 55]), { encoding: "windows-1251" }, "вес"), [7]);
  await t.throwsAsync(x("x\n1\n", { seperator: ";" }), { message: /no option "seperator"/ });
});

test("rows are dropped only on request, and counted", async (t) => {
  const whole = await readTable(scratch(t).file("t.csv", "x,y,note\n1,2,\nNA,4,a\n5,6,b\n"));
  const { table, dropped } = whole.dropIncomplete(["x", "y"]);
  t.deepEqual([whole.rowCount, dropped, whole.dropIncomplete().dropped], [3, 1, 2]);
  const matrix = table.tensor(["y", "x"]);
  t.is(matrix.dtype, "float64");
  t.deepEqual(await matrix.array(), [
    [2, 1],
    [6, 5],
  ]);
});

test("guesses are reported", async (t) => {
  const table = await readTable(scratch(t).file("t.csv", Buffer.from(`Title\n${clean}`, "latin1")));
  t.deepEqual(
    table.warnings.map(({ code }) => code),
    ["encoding-guessed", "title-skipped"],
  );
});

test("any numbers survive any mix of delimiter, decimal mark, quotes and line ends", async (t) => {
  const { file } = scratch(t);
  const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0);
  const rows = fc.array(fc.tuple(number, number), { minLength: 1, maxLength: 6 });
  const style = fc.constantFrom([",", "."], ["\t", "."], ["\t", ","], [";", ","], [";", "."], ["|", "."]);
  const property = async (values, [delimiter, mark], quote, end) => {
    const lines = [["a", "b"], [0.5, 0.25], ...values].map((row) =>
      row.map((cell) => quote + String(cell).replace(".", mark) + quote).join(delimiter),
    );
    const table = await readTable(file("t.csv", lines.join(end)));
    t.deepEqual(
      [...table.numbers("b")].slice(1),
      values.map(([, b]) => b),
    );
  };
  const [quote, end] = [fc.constantFrom("", '"'), fc.constantFrom("\n", "\r\n")];
  await fc.assert(fc.asyncProperty(rows, style, quote, end, property), { seed: 1, numRuns: 100 });
});

test("other delimiters inside quotes do not mislead the guess", async (t) => {
  const { file } = scratch(t);
  for (const text of ['x,"note;"\n1,a\n2,b\n', 'x,"a;b"\n1,"c;d"\n2,"e;f"\n', 'x;"a\tb"\n1;"c\td"\n2;"\t"\n'])
    t.deepEqual([...(await readTable(file("a.csv", text))).numbers("x")], [1, 2]);
});
