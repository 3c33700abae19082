const viewer = document.querySelector("#viewer");
const switches = [...viewer.querySelectorAll("input[data-marks]")];
const switchAll = viewer.querySelector("#switch-all");

function showSwitched() {
  for (const box of switches) {
    const marks = viewer.querySelector(`path[data-marks="${box.dataset.marks}"]`);
    marks.style.display = box.checked ? "" : "none";
  }
  if (switchAll) switchAll.textContent = switches.some((box) => box.checked) ? "Hide all" : "Show all";
}

for (const box of switches) box.addEventListener("change", showSwitched);
switchAll?.addEventListener("click", () => {
  const show = !switches.some((box) => box.checked);
  for (const box of switches) box.checked = show;
  showSwitched();
});
// Going back to the page restores the boxes, and the marks must follow.
addEventListener("pageshow", showSwitched);

const view = viewer.querySelector(".window");
const zooms = viewer.querySelectorAll("[data-zoom]");
for (const button of zooms) {
  button.addEventListener("click", () => {
    const x = (view.scrollLeft + view.clientWidth / 2) / view.scrollWidth;
    const y = (view.scrollTop + view.clientHeight / 2) / view.scrollHeight;
    viewer.style.setProperty("--zoom", button.dataset.zoom);
    viewer.classList.toggle("zoomed", button.dataset.zoom > 1);
    view.scrollTo(x * view.scrollWidth - view.clientWidth / 2, y * view.scrollHeight - view.clientHeight / 2);
    for (const other of zooms) other.setAttribute("aria-pressed", other === button);
  });
}
view.addEventListener("pointermove", (event) => {
  if (event.buttons === 1 && event.pointerType === "mouse") view.scrollBy(-event.movementX, -event.movementY);
});
