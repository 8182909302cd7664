// The stretch of the x axis that is on show. Charts that share a view zoom together.
const MOST_ZOOM = 1e6;

class View {
  charts = [];
  whole = [0, 1];
  log = false;
  zoomed = null;
  cursor = null;

  get range() {
    return this.zoomed ?? this.whole;
  }

  // Shows the part between two shares of the present range: (0, 1) changes nothing.
  reframe(from, to) {
    const share = makeScale(this.whole, [0, 1], this.log);
    const [low, high] = this.range.map(share);
    const width = Math.min(Math.max((high - low) * (to - from), 1 / MOST_ZOOM), 1);
    const start = Math.min(Math.max(low + (high - low) * from, 0), 1 - width);
    this.show(width < 1 ? [start, start + width].map(share.invert) : null);
  }

  move(how) {
    const shares = { earlier: [-0.5, 0.5], later: [0.5, 1.5], in: [0.25, 0.75], out: [-0.5, 1.5] };
    if (how === "reset") this.show(null);
    else this.reframe(...shares[how]);
  }

  show(range) {
    this.zoomed = range;
    for (const chart of this.charts) chart.drawSoon();
  }

  point(x) {
    this.cursor = x;
    for (const chart of this.charts) chart.placeCursor();
  }
}
