// A plain script in the head, so that the first paint already has the right colours.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = (event) => {
    const chosen = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
    const theme = event?.type === "beforeprint" ? "light" : chosen;
    if (document.documentElement.dataset.theme === theme) return;
    document.documentElement.dataset.theme = theme;
    dispatchEvent(new Event("themechange"));
  };
  system.addEventListener("change", apply);
  for (const kind of ["storage", "beforeprint", "afterprint"]) addEventListener(kind, apply);
  apply();
}
