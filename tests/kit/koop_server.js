// Serves a GeoJSON file as an ArcGIS feature service on loopback, and prints its port: node koop_server.js FILE
const express = require("express");
const featureServer = require("@koopjs/featureserver");

const data = JSON.parse(require("fs").readFileSync(process.argv[2]));
const app = express().use(express.urlencoded({ extended: false }));
const routes = { "": "serverInfo", "/:layer": "layerInfo", "/:layer/query": "query" };
for (const [path, handler] of Object.entries(routes)) {
  app.all(`/rest/services/water/FeatureServer${path}`, (request, response) =>
    featureServer[handler](request, response, structuredClone(data)),
  );
}
const server = app.listen(0, "127.0.0.1", () => console.log(server.address().port));
