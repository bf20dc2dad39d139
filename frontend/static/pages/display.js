import { post } from "../js/api.js";
import { $ } from "../js/dom.js";

const RETRY_MS = 5000;

async function signIn() {
  try {
    await post("/display-sign-in", { token: location.hash.slice(1) });
    // Whoever used this browser before may have switched the sound off.
    localStorage.removeItem("sound");
    location.replace("/wall");
  } catch (error) {
    Object.assign($("[role=alert]"), { textContent: error.message, hidden: false });
    // After a power cut, a screen may start before its server is ready.
    if (!error.status || error.status >= 500) setTimeout(signIn, RETRY_MS);
  }
}

addEventListener("hashchange", signIn);
signIn();
