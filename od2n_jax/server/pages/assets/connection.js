// The key, the calls to the server, and what a page does when they fail.

const PATIENCE_MS = 8000;
const KEY = `od2n ${document.body.dataset.page} key`;
const ID_LETTERS = "23456789ABCDEFGHJKMNPQRSTUVWXYZ"; // none that is taken for another

// The server's times carry the service's own offset, so their digits are what its clocks show.
const hourOf = (time) => time.slice(11, 16);
const secondsBetween = (from, until) => (Date.parse(until) - Date.parse(from)) / 1000;
const newId = (length) => Array.from(crypto.getRandomValues(new Uint32Array(length)), (n) => ID_LETTERS[n % ID_LETTERS.length]).join("");
const people = ({ party, wheelchairs }) => [party > 1 && `${party} people`, wheelchairs && count(wheelchairs, "wheelchair")].filter(Boolean);

// An object that outlasts a reload, each time that it is saved.
function kept(storage, name, usual) {
  const key = `od2n ${document.body.dataset.page} ${name}`;
  const save = function () {
    storage.setItem(key, JSON.stringify(this));
  };
  return { ...usual, ...JSON.parse(storage.getItem(key)), save };
}

// If it is `refused`, the call has changed nothing and would fail again. Otherwise nobody knows.
class Failure extends Error {
  constructor(status = 0, { error = "", field = null } = {}) {
    super(error);
    Object.assign(this, { status, field, refused: Boolean(error) && status < 500 && ![401, 408, 429].includes(status) });
  }
}

const storedKey = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

async function call(method, path, body) {
  const headers = { Authorization: `Bearer ${storedKey()}`, ...(body && { "Content-Type": "application/json" }) };
  let response, answer;
  try {
    response = await fetch(`v1/${path}`, { method, headers, body: JSON.stringify(body), cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
    answer = await response.json();
  } catch {
    throw new Failure();
  }
  if (!response.ok) throw new Failure(response.status, answer);
  return answer;
}

function askForKey(why = "") {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  byId("work").hidden = byId("sign-out").hidden = true;
  for (const id of ["lost", "figures", "service-time"]) show(byId(id), []);
  byId("sign-in").hidden = false;
  byId("refused").textContent = why;
  byId("key").focus();
}

// Calls `refresh` for as long as there is a key, and returns a function that calls it at once.
// `refresh` returns the service's time. `opened` hears each time that the page's work appears.
function keepFresh(refresh, every_ms, opened = () => {}) {
  let [timer, busy, again, lastTime] = [null, false, false, null];

  function showLost(failure) {
    const since = lastTime ? ` This page shows how things stood at ${hourOf(lastTime)}.` : "";
    show(byId("lost"), failure ? element("p", [element("strong", failure.message || "No connection to the server."), `${since} Trying again…`]) : []);
    document.body.classList.toggle("lost", Boolean(failure));
  }

  async function turn() {
    if (busy) return void (again = true);
    clearTimeout(timer);
    if (!storedKey()) return;
    const began_ms = performance.now();
    [busy, again] = [true, false];
    try {
      byId("service-time").textContent = hourOf((lastTime = await refresh()));
      showLost(null);
      if (byId("work").hidden) {
        byId("sign-in").hidden = true;
        byId("work").hidden = byId("sign-out").hidden = false;
        opened();
      }
    } catch (failure) {
      if (!(failure instanceof Failure)) throw failure;
      if (failure.status === 401) askForKey("The server does not know this key. It may have been revoked.");
      else if (failure.status === 403 && failure.refused) askForKey(failure.message);
      else showLost(failure);
    } finally {
      // A server that is slow to answer is asked less often.
      timer = setTimeout(turn, again ? 0 : every_ms + Math.min(4000, 5 * (performance.now() - began_ms)));
      busy = false;
    }
  }

  function signIn(key, storage) {
    if (!/^[!-~]+$/.test(key)) return askForKey("That is no key. A key has only plain letters, digits and signs, and no spaces.");
    storage.setItem(KEY, key);
    turn();
  }

  // A browser never sends what follows the #. It leaves the address bar at once.
  function signInByLink() {
    const [, key] = location.hash.match(/^#key=(.+)/) ?? [];
    if (!key) return;
    history.replaceState(null, "", location.pathname);
    signIn(decodeURIComponent(key), sessionStorage);
  }

  byId("sign-in").onsubmit = (event) => {
    event.preventDefault();
    signIn(byId("key").value.trim(), byId("keep").checked ? localStorage : sessionStorage);
    byId("key").value = "";
  };
  byId("sign-out").onclick = async () => {
    if (!(await agrees("Sign out? This device forgets the key, and what it has noted or has not yet sent.", "Sign out", "Stay"))) return;
    for (const storage of [sessionStorage, localStorage]) {
      for (const key of Object.keys(storage)) if (key.startsWith(`od2n ${document.body.dataset.page} `)) storage.removeItem(key);
    }
    location.reload();
  };
  addEventListener("hashchange", signInByLink);
  addEventListener("online", turn);
  document.addEventListener("visibilitychange", () => document.hidden || turn());
  queueMicrotask(() => {
    signInByLink();
    if (storedKey()) turn();
    else askForKey(byId("refused").textContent);
  });
  return turn;
}
