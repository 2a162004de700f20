import type { EditorName, Failure } from "../messages.ts";
import { byId } from "./dom.ts";

const OWN = "Your own";

/** A text area with its menu of presets and its place for errors. Typed code survives a look at a preset. */
export class Editor {
  private readonly text: HTMLTextAreaElement;
  private readonly error: HTMLElement;

  constructor(name: EditorName, presets: Record<string, string>, onPreset?: () => void) {
    this.text = byId(`${name}-code`);
    this.error = byId(`${name}-error`);
    const menu = byId<HTMLSelectElement>(`${name}-menu`);
    const own = Object.assign(new Option(OWN), { disabled: true });
    menu.append(...Object.keys(presets).map((title) => new Option(title)), own);
    this.text.value = presets[menu.value];

    let typed = "";
    this.text.addEventListener("input", () => {
      typed = this.code;
      own.disabled = false;
      menu.value = OWN;
    });
    menu.addEventListener("change", () => {
      this.text.value = own.selected ? typed : presets[menu.value];
      this.show(undefined);
      if (!own.selected) onPreset?.();
    });
  }

  get code(): string {
    return this.text.value;
  }

  show(failure: Failure | undefined): void {
    this.error.textContent = failure
      ? `${failure.line ? `Line ${failure.line}: ` : ""}${failure.message}`
      : "";
    this.text.ariaInvalid = String(failure !== undefined);
    if (failure) this.error.scrollIntoView({ block: "nearest" });
  }
}
