// What the compiler makes of a draft: symbols, regular expressions and DFAs.
import { empty, facts, h, table } from "../../js/dom.js";
import { counted, number } from "../../js/words.js";
import { size } from "../sizes.js";
import { drawing } from "./automaton.js";
import { metrics, WINDOWS } from "./wording.js";

export const card = (title, hint, ...body) => h("section.card", h("header", h("h2", title), hint && h("span.hint", hint)), body);

const symbolList = ({ symbols }) =>
  h("div.symbols", symbols.map((symbol) => h("span.nowrap", h("code", symbol.name), ` ${symbol.meaning}`)));

const metricName = ({ metric }) => [h("b", metrics[metric].label), metrics[metric].unit && h("span.muted", ` (${metrics[metric].unit})`)];

export function compiledPattern(pattern, explanation) {
  const own = explanation.patterns.find((each) => each.name === pattern.name);
  const used = explanation.metrics.filter((each) => each.metric in pattern.when);
  return own && card("As compiled", "A window becomes a word, with one symbol for each metric",
    h("div.sections",
      h("div.section", h("h3", "Symbols"), h("div.stack.tight", used.map((each) => h("div", h("p.lead", metricName(each)), symbolList(each))))),
      h("div.section", h("h3", "Regular expression"), h("pre", own.regex)),
      h("div.section.whole", h("h3", "DFA"), drawing(own.automaton))));
}

function automatonItem(automaton, index) {
  const { patterns, states, window_s: windowS } = automaton;
  const draw = ({ target }) => target.children.length === 1 && target.append(drawing(automaton, true));
  return h("li", h("details", { ontoggle: draw },
    h("summary", h("b", `DFA ${index + 1}`), h("span.muted", ` · windows of ${WINDOWS[windowS]} · ${counted(states.length, "state")} · `), patterns.join(", "))));
}

export function compiledTable(explanation, source) {
  if (!explanation.patterns.length) return h("div.card", empty("There are no patterns to compile"));
  return [
    card(source, "The same table runs on the server and on the nodes", h("div.padded", facts([
      ["Patterns", explanation.patterns.length],
      ["DFAs", explanation.automata.length],
      ["States", number(explanation.state_count)],
      ["Transitions", number(explanation.edge_count)],
      ["Table", size(explanation.table_bytes)],
    ]))),
    card("Minimised DFAs", "A state reads one metric; a double border holds the patterns that matched", h("ul.list", explanation.automata.map(automatonItem))),
    h("div.columns",
      card("Symbols", "The limits cut each metric into ranges", table([["Metric", metricName], ["Symbols", symbolList]], explanation.metrics)),
      card("Regular expressions", null, table([["Pattern", (each) => h("b", each.name), "wraps"], ["Expression", (each) => h("code", each.regex), "wraps"]], explanation.patterns))),
  ];
}
