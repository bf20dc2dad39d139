import { post } from "../js/api.js";
import { onSubmit } from "../js/dialog.js";
import { $ } from "../js/dom.js";

const form = $("#sign-in");
onSubmit(form, async (values) => {
  await post("/sign-in", values);
  location.replace(form.dataset.next);
});
$("button", form).disabled = false;
