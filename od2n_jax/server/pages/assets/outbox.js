// A driver's reports. Each is kept on the phone, with its own id and time, until the server has it.

const UNDO_MS = 5000;

class Outbox {
  // Each of the `reports` is { body, text, made_ms, sent }.
  noted = kept(localStorage, "outbox", { reports: [] });

  get reports() {
    return this.noted.reports;
  }

  add(body, text) {
    this.reports.push({ body: { ...body, id: newId(16) }, text, made_ms: Date.now() });
    this.noted.save();
  }

  // The last report, while it can be taken back.
  get fresh() {
    const report = this.reports.at(-1);
    return report && !report.sent && Math.abs(Date.now() - report.made_ms) < UNDO_MS ? report : null;
  }

  remove(report) {
    this.noted.reports = this.reports.filter((other) => other !== report);
    this.noted.save();
  }

  // In order. `now` is the service's time, and `ended` hears of each report, with any refusal.
  async send(now, ended) {
    for (let report; (report = this.reports[0]) && report !== this.fresh; this.remove(report)) {
      // The phone's reckoning may have run ahead of the service's clock.
      if (!report.sent && secondsBetween(now, report.body.time) > 0) report.body.time = now;
      report.sent = true;
      this.noted.save();
      const refusal = await call("POST", "events", report.body).then(() => null, (failure) => (failure.refused ? failure : Promise.reject(failure)));
      ended(report, refusal);
    }
  }
}
