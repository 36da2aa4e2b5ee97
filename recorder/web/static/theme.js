// Runs before the first paint, so that a reload at night does not light up the room.
{
  const root = document.documentElement;
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dim" : "light";
  root.dataset.theme = localStorage.getItem("theme") ?? preferred;
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").onclick = () => {
      root.dataset.theme = root.dataset.theme === "dim" ? "light" : "dim";
      localStorage.setItem("theme", root.dataset.theme);
    };
  });
}
