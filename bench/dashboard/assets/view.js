// Shows a state from the API. All text goes in through textContent.
const FACTS = JSON.parse(document.getElementById("facts").textContent);
const UNDER_LOAD_KW = 1;
const LINK_TONES = { up: "good", degraded: "warn", down: "bad" };
const PROTOCOLS = { modbus: "Modbus", mqtt: "MQTT" };
const byId = (id) => document.getElementById(id);
const whole = (value) => (value == null ? "–" : numberText(Math.round(value)));
const liveView = new View();

function spanText(seconds) {
  if (seconds < 120) return `${numberText(Number(seconds.toFixed(seconds < 10 ? 2 : 0)))} s`;
  return seconds < 2 * HOUR_S ? `${whole(seconds / 60)} min` : `${whole(seconds / HOUR_S)} h`;
}

// Rebuilds an element only when what it shows has changed, so that clicks and focus survive.
function fill(element, items, addItem) {
  const shown = JSON.stringify(items);
  if (element.shown === shown) return;
  element.shown = shown;
  element.replaceChildren();
  for (const item of items) addItem(element, item);
}

function showClock({ clock, time_s, elapsed_s, length_s, finished }) {
  const hours = length_s / HOUR_S;
  const hour = `hour ${Math.min(Math.floor(elapsed_s / HOUR_S) + 1, hours)} of ${hours}`;
  const waiting = clock.started ? hour : "waiting for the controller";
  byId("time").textContent = timeText(time_s, FACTS.zone);
  byId("status").textContent = finished ? "finished" : clock.paused ? `paused in ${hour}` : waiting;
  byId("progress").value = elapsed_s / length_s;
  byId("pause").textContent = clock.paused ? "Resume" : "Pause";
  const [select, speed] = [byId("speed"), String(clock.speed)];
  if (![...select.options].some((option) => option.value === speed)) {
    select.add(new Option(`×${speed}`, speed));
  }
  if (select.shown !== speed) select.value = select.shown = speed;
}

function showTiles(state) {
  const { ready_packs: ready, waiting_drivers: waiting, limit_violations: violations } = state;
  const coming = state.faults
    .filter(({ status, settings }) => settings.kind === "extra-driver" && status === "pending")
    .filter(({ settings }) => settings.at - state.elapsed_s < 1)
    .reduce((sum, { settings }) => sum + (settings.count ?? 1), 0);
  const swapping = state.swaps_requested - state.swaps_served - state.swaps_lost - waiting;
  const { import_kw, export_kw } = FACTS.station.grid;
  const rating = state.grid_kw < 0 ? `export, of ${export_kw}` : `import, of ${import_kw}`;
  const queue = coming ? `${coming} on the way` : `${swapping} being served`;
  const tiles = [
    ["Ready packs", ready, `of ${state.bays.length}`, ready ? "plain" : "bad"],
    ["Queue", waiting, queue, waiting ? "warn" : "plain"],
    ["Swaps served", state.swaps_served, `${state.swaps_lost} lost`, "plain"],
    ["Grid", `${whole(Math.abs(state.grid_kw))} kW`, rating, "plain"],
    ["Price", state.price_per_mwh?.toFixed(2).replace("-", "−") ?? "–", "per MWh", "plain"],
    ["Violations", violations, "of safety limits", violations ? "bad" : "good"],
  ];
  fill(byId("tiles"), tiles, (list, [label, value, detail, tone]) => {
    const card = addElement(list, "div", "card");
    addElement(card, "dt", "", label);
    addElement(card, "dd", `value ${tone}`, value);
    addElement(card, "dd", "note", detail);
  });
  byId("violations").hidden = !violations;
  fill(byId("violations"), state.first_violations, (box, line) => addElement(box, "p", "", line));
}

function addBay(grid, number) {
  const button = Object.assign(addElement(grid, "button"), { type: "button" });
  const [top, soc, gauge, bottom] = ["", "soc", "gauge", ""].map((name) =>
    addElement(button, "span", name),
  );
  addElement(top, "span", "faint", number);
  button.dataset.bay = number;
  button.parts = {
    soc,
    doing: addElement(top, "b"),
    level: addElement(gauge, "i"),
    power: addElement(bottom, "span"),
    heat: addElement(bottom, "span"),
  };
}

function activityOf({ state, power_kw, queue_position }) {
  if (state !== "idle" && state !== "running") return state;
  if (Math.abs(power_kw) >= UNDER_LOAD_KW) return power_kw > 0 ? "charging" : "discharging";
  return queue_position ? "ready" : "idle";
}

function showBays({ bays, faults }) {
  const grid = byId("bays");
  grid.style.setProperty("--ready", `${100 * FACTS.station.ready_soc}%`);
  fill(grid, bays.map(({ bay }) => bay), addBay);
  const active = faults.filter(({ status }) => status === "active");
  const hit = new Set(active.flatMap(({ settings }) => settings.bays ?? []));
  bays.forEach((bay, index) => {
    const [button, activity] = [grid.children[index], activityOf(bay)];
    const { soc, doing, level, power, heat } = button.parts;
    button.className = `bay ${activity} ${hit.has(bay.bay) ? "hit" : ""}`;
    button.title = `Bay ${bay.bay}, pack ${bay.pack_id || "none"}, set to ${bay.setpoint_kw} kW`;
    doing.textContent = activity === "ready" ? `ready #${bay.queue_position}` : activity;
    // Rounded down, so that no pack reads as ready before it is.
    soc.textContent = bay.soc == null ? "–" : `${Math.floor(100 * bay.soc + 1e-6)}%`;
    level.style.width = `${100 * (bay.soc ?? 0)}%`;
    power.textContent = `${whole(bay.power_kw)} kW`;
    heat.textContent = bay.temperature_c == null ? "" : `${whole(bay.temperature_c)} °C`;
    heat.className = bay.temperature_c > FACTS.station.bms.hot_derate_c ? "hot" : "faint";
  });
}

function showLinks(state) {
  const rows = state.links.map(({ protocol, direction, health, effects }) => [
    `${PROTOCOLS[protocol]} ${direction.replace("_", " ")}`,
    health === "degraded" ? effects.join("; ") : health,
    LINK_TONES[health],
  ]);
  const { telemetry_age_s: age, setpoint_delay_s: delay, controller_silent_s: silent } = state;
  const tone = silent > FACTS.watchdog_s ? "bad" : "plain";
  const lastDelay = delay == null ? "none yet" : spanText(delay);
  rows.push(
    ["Age of telemetry", age == null ? "not read" : spanText(age), "plain"],
    ["Delay of setpoints", silent ? `none for ${spanText(silent)}` : lastDelay, tone],
  );
  fill(byId("links"), rows, (list, [name, text, rowTone]) => {
    const row = addElement(list, "li");
    addElement(row, "span", "", name);
    addElement(row, "b", rowTone, text);
  });
}

function faultText({ status, ends_s, settings }, { time_s, elapsed_s }) {
  const { kind, at = 0, duration, ...keys } = settings;
  const moment = (atS) => {
    const { day, clock } = wallTime(time_s - elapsed_s + atS, FACTS.zone);
    return day === wallTime(time_s, FACTS.zone).day ? clock : `${day}, ${clock}`;
  };
  const start = at - elapsed_s > 1 ? `from ${moment(at)}` : "starts when time moves";
  const end = ends_s == null ? "until cleared" : `until ${moment(ends_s)}`;
  const timing = status === "active" ? end : keys.when || keys.per_day ? "waiting" : start;
  const said = Object.entries(keys).map(([key, value]) => `${key}: ${[value].flat().join(", ")}`);
  return [...said, timing].join(" · ");
}

function showFaults(state) {
  const rows = state.faults
    .filter(({ settings }) => settings.kind !== "extra-driver")
    .map((fault) => ({ ...fault, text: faultText(fault, state) }));
  fill(byId("faults"), rows, (list, { id, status, settings, text }) => {
    const row = addElement(list, "li");
    const words = addElement(row, "div");
    addElement(words, "b", status === "active" ? "bad" : "warn", settings.kind);
    addElement(words, "p", "note", text);
    if (!settings.per_day) addElement(row, "button", "", "Clear").dataset.fault = id;
  });
}

function showState(state) {
  for (const show of [showClock, showTiles, showBays, showLinks, showFaults]) show(state);
}

function showFigures(figures) {
  const [holder, shown] = [byId("figures"), JSON.stringify(figures)];
  if (holder.shown === shown) return;
  holder.shown = shown;
  figures.forEach((figure, index) => {
    if (liveView.charts[index]) liveView.charts[index].update(figure);
    else new Chart(addElement(holder, "figure", "card"), figure, liveView);
  });
}
