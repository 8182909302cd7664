// Unpacks the page's figures, draws them, and wires the zoom buttons.
async function drawPage() {
  const packed = atob(document.getElementById("figures").textContent);
  const bytes = Uint8Array.from(packed, (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const figures = await new Response(stream).json();
  const views = new Map();
  const viewOf = (axis) => {
    const key = JSON.stringify(axis);
    if (!views.has(key)) views.set(key, new View());
    return axis.time ? views.get(key) : new View();
  };
  const charts = [...document.querySelectorAll(".chart")].map(
    (element, index) => new Chart(element, figures[index], viewOf(figures[index].x)),
  );
  for (const button of document.querySelectorAll("[data-move]")) {
    const section = button.closest("section");
    const near = charts.filter((chart) => chart.figure.x.time && section.contains(chart.element));
    const moved = new Set(near.map((chart) => chart.view));
    button.onclick = () => moved.forEach((view) => view.move(button.dataset.move));
  }
  window.charts = charts;
}

drawPage();
