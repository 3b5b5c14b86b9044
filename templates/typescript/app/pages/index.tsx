export const title = "Welcome to bext";

export default () => (
  <>
    <h1>{title}</h1>
    <p>
      Edit <code>app/pages/index.tsx</code> and save. Under <code>bext dev</code>, this page reloads.
    </p>
    <ul>
      <li>
        <a href="/hello/world">A page with a parameter</a>, from <code>app/pages/hello/[name].tsx</code>
      </li>
      <li>
        <a href="/api/hello">An API route</a>, from <code>app/api/hello.ts</code>
      </li>
    </ul>
  </>
);
