const form = document.querySelector("form[data-product]");

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const fields = Object.fromEntries(new FormData(form));
  const response = await fetch(`/api/products/${form.dataset.product}`, {
    method: "PUT",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ ...fields, price: Math.round(fields.price * 100) }),
  }).catch(() => undefined);
  if (response?.ok) return location.assign(`/products/${form.dataset.product}`);
  const answer = await response?.json().catch(() => undefined);
  form.querySelector("[role=alert]").textContent = answer?.error ?? "The product could not be saved.";
});
