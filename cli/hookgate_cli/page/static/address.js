// The address holds the view, the filters and the open delivery, so reloading and Back work.

export const current = () => Object.fromEntries(new URLSearchParams(location.search));

export function linkTo(values) {
  const query = new URLSearchParams(Object.entries(values).filter(([, value]) => value));
  return query.size ? `/?${query}` : "/";
}

export function visit(address) {
  if (address !== location.pathname + location.search) history.pushState(null, "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

export const change = (values) => visit(linkTo({ ...current(), ...values }));
