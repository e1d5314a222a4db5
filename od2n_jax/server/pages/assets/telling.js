// Who must be told of a change: those whom a report from this board has affected, and those who
// booked here and whose journey is no longer the one that they heard.

const MOVED_S = 180; // by which a pick-up may move unannounced

const heardOf = ({ status, journey, at_risk }) => ({ status, at_risk, board: journey?.rides[0].board ?? null, rides: JSON.stringify(journey?.rides.map((ride) => [ride.vehicle_id, ride.from_stop])) });

function isNews(request, heard) {
  const now = heardOf(request);
  if (now.status !== heard.status && ["expired", "stranded", "pending"].includes(now.status)) return true;
  if (now.status !== "booked") return false;
  if (!heard.board || (now.at_risk && !heard.at_risk)) return true;
  // A promise holds for any vehicle, at any time within its window.
  if (request.promised_from && !heard.at_risk) return false;
  return now.rides !== heard.rides || Math.abs(secondsBetween(heard.board, now.board)) >= MOVED_S;
}

class Telling {
  // Each of the `riders` is { id, heard, why }, and must be told while there is a `why`.
  noted = kept(sessionStorage, "telling", { riders: [] });
  requests = new Map();

  // The most pressing first, since the server gives only so many at once.
  get ids() {
    const { riders } = this.noted;
    return [...riders.filter(({ why }) => why), ...riders.filter(({ why }) => !why).reverse()].map(({ id }) => id);
  }

  note(id, news) {
    const { riders } = this.noted;
    if (!riders.some((rider) => rider.id === id)) riders.push({ id });
    Object.assign(riders.find((rider) => rider.id === id), news);
    this.noted.save();
  }

  told(request) {
    this.note(request.id, { heard: heardOf(request), why: null });
  }

  // `requests` are those of the `asked` ids that the server still has.
  update(asked, requests) {
    this.requests = new Map(requests.map((request) => [request.id, request]));
    this.noted.riders = this.noted.riders.filter((rider) => {
      const request = this.requests.get(rider.id);
      if (!request) return !asked.includes(rider.id);
      if (rider.heard && isNews(request, rider.heard)) rider.why ??= "Changed since the rider was last told.";
      if (["delivered", "cancelled", "no_show"].includes(request.status)) return false;
      return rider.why || !["expired", "refused"].includes(request.status);
    });
    this.noted.save();
  }

  draw(words) {
    const rows = this.noted.riders.filter(({ id, why }) => why && this.requests.has(id)).map(({ id, why }) => {
      const request = this.requests.get(id);
      const done = button("Told", { does: "told", id }, { ariaLabel: `Told ${request.name || id}` });
      return words.row(request, [why, element("q", words.spoken(request))], done);
    });
    show(byId("tell-title"), `To be told: ${this.noted.riders.filter(({ why }) => why).length}`);
    show(byId("to-tell"), rows);
    byId("telling").hidden = !rows.length;
  }
}
