export const title = "Something broke";

export default `<section class="hero"><h1>Something broke</h1><p>Please try again in a moment.</p></section>`;
