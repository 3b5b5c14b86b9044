import { CHROMIUM } from "../support/packages.ts";

export async function launchBrowser() {
  const { chromium } = await import("playwright-core");
  return chromium.launch({ executablePath: CHROMIUM });
}

/** Types into whatever has the focus, which should be the token's field. */
export async function signIn(page, token) {
  await page.getByLabel("Admin token").waitFor();
  await page.keyboard.press("ControlOrMeta+A");
  await page.keyboard.insertText(token);
  await page.keyboard.press("Enter");
}

/** A page that keeps its `complaints` (errors and warnings) and the URLs that it `requested`. Signs in if given a token. */
export async function openDashboard(browser, port, token) {
  const page = Object.assign(await (await browser.newContext()).newPage(), { complaints: [], requested: [] });
  page.on("console", (message) => page.complaints.push(message.text()));
  page.on("pageerror", (error) => page.complaints.push(error.stack));
  page.on("request", (request) => page.requested.push(request.url()));
  await page.goto(`http://127.0.0.1:${port}/`);
  if (token) await signIn(page, token);
  return page;
}

/** Presses Tab until the element has the focus, and fails if the focus cannot be seen there. */
export async function tabTo(locator) {
  await locator.waitFor();
  const outline = (element) => element === document.activeElement && getComputedStyle(element).outlineStyle;
  for (let presses = 0; presses < 60; presses++) {
    const style = await locator.evaluate(outline);
    if (style === "none") throw new Error(`${locator} does not show its focus`);
    if (style) return;
    await locator.page().keyboard.press("Tab");
  }
  throw new Error(`Tab does not reach ${locator}`);
}

/** What falls short of WCAG AA for small text, has no name for a screen reader, or makes the page scroll sideways. */
export function accessibilityFaults(page) {
  return page.evaluate(() => {
    const luminance = (colour) => {
      const [r, g, b] = colour.match(/[\d.]+/g).map((value) => value / 255)
        .map((value) => value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4);
      return 0.2126 * r + 0.7152 * g + 0.0722 * b;
    };
    const groundOf = (element) => {
      const { backgroundColor } = getComputedStyle(element);
      return backgroundColor === "rgba(0, 0, 0, 0)" ? groundOf(element.parentElement) : backgroundColor;
    };
    const faults = document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : [];
    for (const element of document.querySelectorAll("#root *:not([aria-disabled=true], option)")) {
      const name = element.ariaLabel || element.labels?.[0]?.textContent || element.textContent;
      if (element.tabIndex >= 0 && !name) faults.push(`${element.outerHTML} has no name`);
      if (![...element.childNodes].some((node) => node instanceof Text)) continue;
      const [dark, light] = [getComputedStyle(element).color, groundOf(element)].map(luminance).sort((a, b) => a - b);
      if ((light + 0.05) / (dark + 0.05) < 4.5) faults.push(`"${element.textContent}" is too faint`);
    }
    return faults;
  });
}
