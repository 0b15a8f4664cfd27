// The layers that map.json lists, each with a switch and a legend.

import { byId, element, get } from "./page.js";
import { Palette } from "./palette.js";
import { Tiles, fetchPicture, greyLevels } from "./rasters.js";

const hasClasses = ({ legend }) => legend.labels.length > 0;

class Layer {
  constructor(map, { name, title }) {
    Object.assign(this, { map, name, legend: element("div"), body: element("div") });
    const box = element("input", { type: "checkbox", checked: true });
    box.onchange = () => this.show(box.checked);
    this.body.append(this.legend);
    byId("layers").append(
      element("div", { className: "layer" }, element("label", {}, box, title), this.body),
    );
  }

  show(isShown) {
    this.body.hidden = !isShown;
    if (isShown) this.drawn?.addTo(this.map);
    else this.drawn?.remove();
  }

  recolour(palette) {
    this.palette = palette;
    this.legend.replaceChildren(...(hasClasses(palette) ? classes : ramp)(palette));
  }
}

class TileLayer extends Layer {
  constructor(map, entry, index) {
    super(map, entry);
    // Classes lie over values, so that heights never hide a hazard.
    const lift = hasClasses(entry) ? 1000 : 0;
    this.drawn = new Tiles(entry.name, index, byId("layers").children.length + lift);
  }

  recolour(palette) {
    super.recolour(palette);
    this.drawn.recolour(palette);
  }

  refresh(changed) {
    this.drawn.refresh(changed);
  }
}

// A layer that is a single file.
class FileLayer extends Layer {
  isStale = true;

  async refresh(changed) {
    this.isStale ||= changed.has(this.file);
    if (!this.isStale) return;
    await this.load();
    this.isStale = false;
  }
}

class ShapeLayer extends FileLayer {
  file = `${this.name}.geojson`;
  drawn = L.geoJSON(null, {
    style: ({ properties }) => ({
      color: this.palette.colour(properties?.value ?? 0),
      weight: 4,
      fillOpacity: 0.3,
    }),
    pointToLayer: (_, place) => L.circleMarker(place, { radius: 14 }),
    onEachFeature({ properties }, shape) {
      if (properties?.label) shape.bindTooltip(element("b", {}, String(properties.label)));
    },
  });

  async load() {
    const answer = await get(`tiles/${this.file}`);
    if (answer.status !== 200) return;
    this.drawn.clearLayers().addData(await answer.json());
    for (const shape of this.drawn.getLayers()) {
      const rank = shape.feature.properties?.rank;
      if (Number.isInteger(rank)) this.drawn.addLayer(badge(shape, rank));
    }
  }

  recolour(palette) {
    super.recolour(palette);
    this.drawn.setStyle(this.drawn.options.style);
  }
}

// The best lies on top. A tap goes through to the shape.
function badge(shape, rank) {
  const icon = L.divIcon({ className: "rank", html: element("b", {}, rank), iconSize: [26, 26] });
  const place = shape.getBounds?.().getCenter() ?? shape.getLatLng();
  return L.marker(place, { icon, interactive: false, keyboard: false, zIndexOffset: -100 * rank });
}

class PictureLayer extends FileLayer {
  file = `${this.name}.png`;
  canvas = this.body.insertBefore(element("canvas", { className: "picture" }), this.legend);

  async load() {
    const picture = await fetchPicture(this.file);
    if (picture) this.palette.paint(this.canvas, (this.grey = greyLevels(picture)));
  }

  recolour(palette) {
    super.recolour(palette);
    if (this.grey) palette.paint(this.canvas, this.grey);
  }
}

const KINDS = { tiles: TileLayer, geojson: ShapeLayer, picture: PictureLayer };

export class Layers {
  all = new Map();
  borrows = false;

  constructor(map) {
    this.map = map;
    byId("brightness").oninput = byId("contrast").oninput = () => this.recolour();
  }

  get tiles() {
    return [...this.all.values()].map(({ drawn }) => drawn).filter((it) => it instanceof Tiles);
  }

  update(index, bounds) {
    const fresh = index.layers.filter(({ name }) => !this.all.has(name));
    for (const entry of fresh) {
      this.all.set(entry.name, new KINDS[entry.kind ?? "tiles"](this.map, entry, index));
    }
    const isRescaled = JSON.stringify(index.layers) !== JSON.stringify(this.entries);
    this.entries = index.layers;
    if (isRescaled) this.recolour();
    for (const tiles of this.tiles) tiles.options.bounds = bounds.pad(0.02);
    for (const { name } of fresh) this.all.get(name).show(true);
    this.map.fire("moveend"); // makes the layers look for tiles within their new bounds
  }

  refresh(changed) {
    for (const tiles of this.tiles) tiles.borrow(this.borrows);
    return Promise.all([...this.all.values()].map((layer) => layer.refresh(changed)));
  }

  // The sliders act on the first layer of values: the picture that the others lie over.
  recolour() {
    const sliders = { brightness: +byId("brightness").value, contrast: +byId("contrast").value };
    const picture = this.entries.find((entry) => !hasClasses(entry));
    for (const { name, legend } of this.entries) {
      this.all.get(name).recolour(new Palette(legend, name === picture?.name ? sliders : undefined));
    }
  }

  textsAt(place) {
    return this.tiles.map((tiles) => tiles.textAt(this.map, place)).filter(Boolean);
  }
}

function ramp(palette) {
  const [low, high] = palette.shown;
  const bar = element("canvas", { className: "ramp", width: 128, height: 1 });
  const pen = bar.getContext("2d");
  for (let x = 0; x < bar.width; x++) {
    pen.fillStyle = palette.colour(low + ((high - low) * x) / (bar.width - 1));
    pen.fillRect(x, 0, 1, 1);
  }
  const ticks = [low, (low + high) / 2, high].map((at) => element("span", {}, palette.text(at)));
  return [bar, element("div", { className: "ticks" }, ...ticks)];
}

function classes(palette) {
  const items = palette.legend.labels.map((label, value) => {
    const swatch = element("i");
    swatch.style.background = palette.colour(value);
    return element("span", {}, swatch, label);
  });
  return [element("div", { className: "classes" }, ...items)];
}
