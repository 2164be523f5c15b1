// Starts the console: the session first, so that the token leaves the address before anything else runs.

import { startAlerts } from "./alerts.js";
import { startCells } from "./cells.js";
import { startColours } from "./colours.js";
import { startDetail } from "./detail.js";
import { startFeed } from "./feed.js";
import { startHeat } from "./heat.js";
import { startHistory } from "./history.js";
import { startMacro } from "./macro.js";
import { startMap } from "./map.js";
import { startSession } from "./session.js";
import { startShell } from "./shell.js";
import { startWatchers } from "./state.js";
import { startSummary } from "./summary.js";
import { startTable } from "./table.js";
import { startTrial } from "./trial.js";
import { startWhatIf } from "./what-if.js";

startSession();
startColours();
startFeed();
startCells();
startShell();
startAlerts();
startSummary();
startDetail();
startWhatIf();
startTrial();
startMap();
startMacro();
startTable();
startHeat();
startHistory();
startWatchers();
