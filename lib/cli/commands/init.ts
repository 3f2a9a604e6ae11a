import type { Command } from 'commander';
import { createProject } from '../../bundle/project.ts';
import { tell } from '../process.ts';

export function define(command: Command): void {
  command
    .argument('<folder>', 'a new or empty folder, which gives the project its name')
    .action(async (folder: string) => {
      const name = await createProject(folder);
      tell(`Made the project ${name} in ${folder}. Its pipeline is src/pipeline.ts. In that folder, run:

  npm install
  npm test
  npm run invoke     handles a sample event on this machine
  npm run package    builds the zip and the CloudFormation template
  npm run deploy`);
    });
}
