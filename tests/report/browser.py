"""What a reader would find wrong with a page, as Chromium lays it out."""

WIDTHS = {"phone": 360, "desktop": 1280}

_INSPECT = """
const faults = [], root = document.documentElement, width = arguments[0];
const name = e => `<${e.localName}> ${(e.alt || e.textContent).trim().slice(0, 40)}`;
for (const section of document.querySelectorAll("details")) section.open = true;
if (root.clientWidth > width) faults.push("The page ignores the screen's width");
if (root.scrollWidth > root.clientWidth) faults.push("The page scrolls sideways");
for (const e of document.body.querySelectorAll("*")) {
    if (e.clientWidth && e.scrollWidth > e.clientWidth + 1) faults.push(`Overflows: ${name(e)}`);
}
for (const image of document.images) {
    if (!image.naturalWidth) faults.push(`Not drawn: ${name(image)}`);
}
for (const link of document.links) {
    if (!document.getElementById(link.hash.slice(1))) faults.push(`Leads nowhere: ${name(link)}`);
}
return faults;
"""


class Browser:
    def __init__(self, session):
        self.session = session

    def open(self, path, screen):
        metrics = {"width": WIDTHS[screen], "height": 800, "deviceScaleFactor": 1}
        self.session.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", metrics | {"mobile": screen == "phone"}
        )
        self.session.get(path.as_uri())

    def faults(self, path):
        """List the errors and overflows on each screen, with every folded section opened."""
        found = []
        for screen, width in WIDTHS.items():
            self.open(path, screen)
            faults = self.session.execute_script(_INSPECT, width)
            faults += [entry["message"] for entry in self.session.get_log("browser")]
            found += [f"{screen}: {fault}" for fault in faults]
        return found
