// `node scripts/launch.mjs SCRIPT.ts [ARGUMENTS]` installs what is needed, builds, and runs the script on the project's
// own Node. With no script it only installs.
import { installIfNeeded, runOrExit } from './prepare.mjs';

const script = process.argv.slice(2);
installIfNeeded();
if (script.length > 0) {
  runOrExit('npm', ['run', '--silent', 'build']);
  runOrExit('node', script);
}
