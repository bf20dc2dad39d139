// Plotly in the page's colours. The page loads /static/plotly.min.js.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly reads a few HTML tags in its labels, links among them. */
export const label = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const axisStyle = () => ({ gridcolor: colour("line"), linecolor: colour("line"), zeroline: false, tickcolor: colour("edge") });

/** A figure that is drawn again when the theme or its width changes. Returns `draw(make)`. */
export function plot(element, config = {}) {
  let latest = null;
  const draw = (make = latest) => {
    latest = make;
    if (!make || !element.isConnected) return null;
    const { data, layout } = make(element.clientWidth);
    const themed = {
      width: element.clientWidth,
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
      ...layout,
    };
    return Plotly.react(element, data, themed, { displayModeBar: false, showTips: false, ...config });
  };
  let width = element.clientWidth;
  new ResizeObserver(() => width !== (width = element.clientWidth) && width && draw()).observe(element);
  addEventListener("themechange", () => draw());
  return draw;
}
