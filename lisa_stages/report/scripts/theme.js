// The system's theme, until the reader chooses the other.
{
  const root = document.documentElement;
  root.dataset.theme = kept.get("lisa theme") ?? "";
  one("#theme").onclick = () => {
    const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    root.dataset.theme = dark ? "light" : "dark";
    kept.set("lisa theme", root.dataset.theme);
  };
}
