// The form that takes a booking. What is typed outlasts a reload, and so does the booking's id.

const FIELDS = ["origin", "destination", "name", "phone", "party", "wheelchairs", "when", "hour", "date"];

class Mistake extends Error {
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

// The first moment at which a zone's clocks show a date and a time, if they ever do.
function momentIn(timeZone, date, hour) {
  const wall_ms = Date.parse(`${date}T${hour}Z`);
  const shown_ms = (ms) => Date.parse(`${new Date(ms).toLocaleString("sv", { timeZone }).replace(" ", "T")}Z`);
  const tries = [wall_ms - 864e5, wall_ms + 864e5].map((near_ms) => wall_ms - (shown_ms(near_ms) - near_ms));
  const found = tries.find((ms) => shown_ms(ms) === wall_ms);
  return found && new Date(found).toISOString();
}

// `words` returns the present `Words`, and `answered` hears of each request that is made.
function startBooking(words, answered) {
  const form = byId("booking");
  const stops = () => words().network.stops;
  // `sent` is a booking that the server may or may not have.
  const draft = kept(sessionStorage, "draft", { typed: {}, sent: null });
  let busy = false;

  function noteTyping() {
    const later = Boolean(byId("when").value);
    for (const id of ["hour", "date"]) byId(id).parentElement.hidden = !later;
    if (later && words()) byId("date").value ||= words().now.slice(0, 10);
    draft.typed = Object.fromEntries(FIELDS.map((id) => [id, byId(id).value]));
    draft.save();
  }

  function complain(message, field) {
    byId("not-booked").textContent = message;
    for (const id of FIELDS) byId(id).ariaInvalid = id === field ? "true" : null;
    if (FIELDS.includes(field)) byId(field).focus();
  }

  function stopIn(field) {
    const typed = byId(field).value.trim();
    const found = matching(stops(), typed);
    if (found[0]?.label === typed || found.length === 1) return found[0].id;
    throw new Mistake(field, found.length ? `Several stops match “${typed}”. Choose one.` : typed ? `No stop matches “${typed}”.` : "Give both stops.");
  }

  function wish() {
    const body = { origin: stopIn("origin"), destination: stopIn("destination") };
    if (body.origin === body.destination) throw new Mistake("destination", "Both stops are the same.");
    for (const field of ["name", "phone"]) body[field] = byId(field).value.trim() || undefined;
    for (const field of ["party", "wheelchairs"]) {
      if (!byId(field).validity.valid) throw new Mistake(field, `Give a whole number, from ${byId(field).min}.`);
      body[field] = byId(field).valueAsNumber;
    }
    const [when, hour, date] = ["when", "hour", "date"].map((id) => byId(id).value);
    if (!when) return body;
    if (!hour || !byId("date").validity.valid || !date) throw new Mistake(hour ? "date" : "hour", "Give the time and the date.");
    body[when] = momentIn(words().network.zone, date, hour);
    if (!body[when]) throw new Mistake("hour", `The clocks change on that day, and skip ${hour}.`);
    if (secondsBetween(words().now, body[when]) <= -60) throw new Mistake("hour", `That time is past. It is now ${hourOf(words().now)} on ${words().now.slice(0, 10)}.`);
    return body;
  }

  function settle(request) {
    draft.sent = null;
    draft.save();
    if (request) answered(request);
  }

  async function book() {
    const body = wish();
    const id = draft.sent?.id ?? newId(6);
    if (draft.sent && JSON.stringify(draft.sent) !== JSON.stringify({ ...body, id })) {
      const [earlier] = (await call("POST", "board", { follow: [id] })).followed;
      if (earlier) {
        settle(earlier);
        return complain("The earlier try had reached the server, and its answer is below. What you have typed since is not booked.");
      }
    }
    draft.sent = { ...body, id };
    draft.save();
    const request = await call("POST", "board/requests", draft.sent);
    settle(request);
    // A caller who is refused will want to try another time.
    if (request.status === "refused") return complain("");
    form.reset();
    byId("origin").focus();
  }

  form.onsubmit = async (event) => {
    event.preventDefault();
    // The second half of a double click finds the form empty.
    if (busy || !(byId("origin").value || byId("destination").value)) return void byId("origin").focus();
    busy = true;
    answered(null);
    byId("not-booked").textContent = "Booking…";
    try {
      await book();
    } catch (failure) {
      if (!(failure instanceof Failure || failure instanceof Mistake)) throw failure;
      if (failure.refused) settle(null);
      if (failure.refused || failure instanceof Mistake) complain(`Not booked. ${failure.message}`, failure.field);
      else complain(`${failure.message || "The server has not answered, so this may or may not be booked."} Press Book again: it will not book twice.`);
    } finally {
      busy = false;
    }
  };
  form.onreset = () => {
    complain("");
    setTimeout(noteTyping);
  };
  form.addEventListener("input", noteTyping);
  form.addEventListener("change", noteTyping);
  for (const [id, value] of Object.entries(draft.typed)) byId(id).value = value;
  noteTyping();
  stopField(byId("origin"), stops, byId("destination"));
  stopField(byId("destination"), stops, byId("name"));
}
