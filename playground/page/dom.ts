export const byId = <Kind extends HTMLElement = HTMLElement>(id: string): Kind =>
  document.getElementById(id) as Kind;

/** The colours of the first and the second series, which the style sheet defines. */
export const seriesColors = ["--first", "--second"];
