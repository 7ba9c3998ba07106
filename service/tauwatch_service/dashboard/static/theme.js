// Light or dark. Not a module, so that the choice is applied before the first paint.
{
  const KEY = "tauwatch-theme";
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");

  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null; // storage is turned off: the choice lasts as long as the page
    }
  };

  let chosen = withStorage((storage) => storage.getItem(KEY));

  const apply = () => {
    root.dataset.theme = chosen ?? (system.matches ? "dark" : "light");
    dispatchEvent(new Event("themechange"));
  };

  const toggle = () => {
    chosen = root.dataset.theme === "dark" ? "light" : "dark";
    withStorage((storage) => storage.setItem(KEY, chosen));
    apply();
  };

  apply();
  system.addEventListener("change", apply);
  addEventListener("DOMContentLoaded", () =>
    document.getElementById("theme")?.addEventListener("click", toggle),
  );
}
